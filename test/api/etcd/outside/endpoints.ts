// Three nodes behind each form of endpoint that etcdctl takes.
import { join } from 'node:path';
import { expect } from 'vitest';
import { scratchAuthority } from '../../../support/certificates.ts';
import { launch } from '../../../support/processes.ts';
import { scratchAddress, scratchDirectory, startEngine } from '../../../support/scratch.ts';

/** No proxy, and no ETCDCTL_ setting of whoever runs this. */
export const env = { PATH: process.env.PATH };

export const FORMS = ['host:port', 'http://', 'https://', 'unix://', 'unixs://'];

export async function withEtcdctl(form) {
  const directory = await scratchDirectory();
  const [isUnix, isSecure] = [form.startsWith('unix'), form.endsWith('s://')];
  const [members, places] = [{}, []];
  for (const id of [1, 2, 3]) {
    members[id] = await scratchAddress();
    places.push(isUnix ? join(directory, `${id}.sock`) : await scratchAddress());
  }
  const { issue, caFile } = await scratchAuthority();
  // etcdctl expects the certificate to name a socket by its path.
  const { certFile, keyFile } = await issue({ hosts: isUnix ? places : ['127.0.0.1'] });
  const engines = await Promise.all(
    places.map((place, at) =>
      startEngine({
        id: at + 1,
        name: `member${at + 1}`,
        members,
        dataDir: join(directory, `n${at + 1}`),
        listenClient: isUnix ? `unix:${place}` : place,
        ...(isSecure && { certFile, keyFile }),
      }),
    ),
  );
  const kv = engines[0].client();
  await expect.poll(async () => (await kv.cluster.status()).clusterVersion).toBe(2);
  for (const engine of engines) await engine.waitReady({ timeoutMs: 30_000 });

  const endpoints = places.map((place) => (form === 'host:port' ? place : form + place));
  const tls = isSecure ? [`--cacert=${caFile}`] : [];
  const start = (line, { to = endpoints, input = '' } = {}) => {
    const args = [`--endpoints=${to}`, ...tls, ...line.split(' ')];
    const running = launch('etcdctl', args, { env, stdio: 'pipe' });
    running.stdin.on('error', () => {}).end(input);
    return running;
  };
  const run = async (...args) => {
    const { code, stdout, stderr } = await start(...args).exited;
    expect(code, `${args[0]}: ${stderr}`).toBe(0);
    return stdout + stderr;
  };
  const refusalOf = async (line) => (await start(line).exited).stderr;
  return { directory, engines, endpoints, caFile, kv, start, run, refusalOf };
}
