import { randomUUID } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { expect, onTestFailed } from 'vitest';
import { launch } from '../support/processes.ts';
import { scratchAddress, scratchDirectory } from '../support/scratch.ts';
import { flagsOf, httpsClient } from './https.ts';

/** A kube-apiserver on loopback, across its restarts, with the calls that the checks make of it. */
export async function apiServer(authority) {
  const [directory, address] = [await scratchDirectory(), await scratchAddress()];
  const [serving, accounts, token] = [
    await authority.issue(),
    await authority.issue(),
    randomUUID(),
  ];
  await writeFile(join(directory, 'tokens.csv'), `${token},admin,admin,system:masters\n`);
  const ownFlags = {
    'bind-address': '127.0.0.1',
    'advertise-address': '127.0.0.1',
    'secure-port': address.split(':')[1],
    // Any other refuses to advertise a loopback address.
    'endpoint-reconciler-type': 'none',
    'tls-cert-file': serving.certFile,
    'tls-private-key-file': serving.keyFile,
    'token-auth-file': 'tokens.csv',
    'authorization-mode': 'RBAC',
    'service-account-issuer': 'check',
    'service-account-key-file': accounts.certFile,
    'service-account-signing-key-file': accounts.keyFile,
    'service-cluster-ip-range': '10.96.0.0/24',
    // So each list and watch of Secrets goes to the store, and those of ConfigMaps to the cache.
    'watch-cache-sizes': 'secrets#0',
  };
  const http = httpsClient(address, { ca: authority.ca }, { authorization: `Bearer ${token}` });
  let server;
  onTestFailed(() => {
    // Each of its hundred connections reports each node that is down.
    const log = server?.stderr.replace(/^.*grpc: addrConn.*\n/gm, '');
    console.error(`The API server:\n${log?.slice(-6000)}`);
  });

  /** A failure is the API's own `Status`, which has a `code`. */
  const attempt = async (method, path, object) => {
    const type = method === 'PATCH' ? 'application/merge-patch+json' : 'application/json';
    const { body } = await http.send(method, path, JSON.stringify(object), {
      'content-type': type,
    });
    return JSON.parse(body);
  };
  const call = async (method, path, object) => {
    const reply = await attempt(method, path, object);
    if (reply.status === 'Failure') throw new Error(`${method} ${path}: ${JSON.stringify(reply)}`);
    return reply;
  };

  return {
    attempt,
    call,
    get: (path) => call('GET', path),
    create: (path, name, fields) => call('POST', path, { metadata: { name }, ...fields }),
    metrics: async () => (await http.send('GET', '/metrics')).body,

    async start(flags) {
      const place = { cwd: directory, env: { PATH: process.env.PATH, HOME: directory } };
      server = launch('kube-apiserver', flagsOf({ ...ownFlags, ...flags }), place);
      const failed = server.exited.then(({ code }) => `It exited with ${code}`);
      await expect.poll(() => Promise.race([failed, http.isReady()])).not.toBe(false);
      expect(await http.isReady()).toBe(true);
    },
    stop: () => server.kill(),

    /** Its `events` grow until it is closed. One that ends by itself gets a last one that says so. */
    async watch(path, resourceVersion) {
      const response = await http.open('GET', `${path}?watch=1&resourceVersion=${resourceVersion}`);
      const events = [];
      createInterface(response)
        .on('line', (line) => events.push(JSON.parse(line)))
        .on('error', () => {});
      response.on('close', () => events.push({ type: 'ENDED' }));
      return { events, close: () => response.destroy() };
    },

    async *pages(path, limit) {
      for (let next = ''; next !== undefined; ) {
        const page = await call('GET', `${path}?limit=${limit}&continue=${next}`);
        yield page;
        next = page.metadata.continue || undefined;
      }
    },
  };
}
