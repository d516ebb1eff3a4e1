// Certificates on running nodes: renewal, who may be a peer, and the console between nodes.
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { mkdir, rename, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { connect as connectSecure } from 'node:tls';
import { describe, expect, test } from 'vitest';
import { MemberReports } from '../../src/api/console/member-reports.ts';
import { connect } from '../../src/client/connect.ts';
import { systemClock } from '../../src/platform/clock.ts';
import { parseAddress } from '../../src/platform/sockets/address.ts';
import { objectionToNames } from '../../src/platform/sockets/certificates/allowed-names.ts';
import { scratchAuthority } from '../support/certificates.ts';
import { fastForward, quickCluster, useFastForward } from '../support/fast-forward.ts';
import { http, statusOf } from '../support/http.ts';
import { recordingLogger } from '../support/recording-logger.ts';
import {
  scratchAddress,
  scratchDirectory,
  startEngine,
  untilTestEnds,
} from '../support/scratch.ts';

useFastForward();

const node = { storage: 'memory', listenClient: '127.0.0.1:0', listenPeer: '127.0.0.1:0' };

async function nameShownAt(address, tls) {
  const socket = connectSecure({ ...parseAddress(address), ...tls });
  await once(socket, 'secureConnect');
  const { CN } = socket.getPeerCertificate().subject;
  socket.destroy();
  return CN;
}

async function peerTls({ issue, caFile }, options) {
  const { certFile, keyFile } = await issue(options);
  return { peerCertFile: certFile, peerKeyFile: keyFile, peerCaFile: caFile };
}

/** A volume as Kubernetes keeps it: each file is a link through `..data`, which is swapped. */
async function secretVolume() {
  const directory = await scratchDirectory();
  const [ca, cert, key] = ['ca', 'cert', 'key'].map((name) => join(directory, name));
  for (const name of ['ca', 'cert', 'key']) await symlink(`..data/${name}`, join(directory, name));
  let version = 0;
  return {
    options: {
      certFile: cert,
      keyFile: key,
      clientCaFile: ca,
      peerCertFile: cert,
      peerKeyFile: key,
      peerCaFile: ca,
    },
    async fill(authority, options) {
      const [folder, contents] = [
        `..${++version}`,
        { ca: authority.ca, ...(await authority.issue(options)) },
      ];
      await mkdir(join(directory, folder));
      for (const name of ['ca', 'cert', 'key'])
        await writeFile(join(directory, folder, name), contents[name]);
      await symlink(folder, join(directory, '..new'));
      await rename(join(directory, '..new'), join(directory, '..data'));
    },
  };
}

test('a swapped volume moves both ports and the dialling of peers to a new authority, and open connections stay', async () => {
  const [before, after] = [await scratchAuthority(), await scratchAuthority({ days: 400 })];
  const [oldTls, newTls] = [
    { ca: before.ca, ...(await before.issue()) },
    { ca: after.ca, ...(await after.issue()) },
  ];
  const volume = await secretVolume();
  await volume.fill(before, { name: 'old' });
  const engine = await startEngine({ ...node, ...volume.options });
  const earlier = untilTestEnds(
    await connect([engine.clientAddress], { tls: oldTls, timeoutMs: 30_000 }),
  );

  await volume.fill(after, { name: 'new', days: 90 });
  for (const address of [engine.clientAddress, engine.peerAddress])
    await fastForward(expect.poll(() => nameShownAt(address, newTls)).toBe('new'));
  await expect(
    statusOf(engine.clientAddress, '/livez', { ...oldTls, ca: after.ca }),
  ).rejects.toThrow();
  await earlier.put('k', 'v');
  const joined = await startEngine({
    ...node,
    ...(await peerTls(after)),
    join: [engine.peerAddress],
  });
  expect((await joined.client({ timeoutMs: 30_000 }).get('k')).text()).toBe('v');
  const metrics = await engine.metrics();
  expect(metrics).toMatch(/certificate_days_left{port="client",file="cert"} 89\.9/);
  expect(metrics).toMatch(/certificate_days_left{port="peer",file="ca"} 399\.9/);
});

test('half a renewal, or an expired one, leaves the old certificate in use and says why', async () => {
  const { ca, issue } = await scratchAuthority();
  const { certFile, keyFile } = await issue({ name: 'old' });
  const [renewed, expired] = [await issue({ name: 'new' }), await issue({ isExpired: true })];
  const logger = recordingLogger();
  const { clientAddress } = await startEngine({ ...node, certFile, keyFile, logger });
  const keepsOld = async (why) => {
    await fastForward(expect.poll(logger.text).toMatch(why));
    expect(await nameShownAt(clientAddress, { ca })).toBe('old');
  };
  await rename(expired.certFile, certFile);
  await keepsOld(/keeping the old TLS files .*does not match/);
  await rename(expired.keyFile, keyFile);
  await keepsOld(/keeping the old TLS files .*expired on/);
  await rename(renewed.certFile, certFile);
  await rename(renewed.keyFile, keyFile);
  await fastForward(expect.poll(() => nameShownAt(clientAddress, { ca })).toBe('new'));
});

describe('peerAllowedNames', () => {
  test('keeps other holders of the shared authority from joining', async () => {
    const [authority, logger] = [await scratchAuthority(), recordingLogger()];
    const named = async (name) => ({ ...node, ...(await peerTls(authority, { name })) });
    const first = await startEngine({ ...(await named('db')), peerAllowedNames: ['db'], logger });
    const join = [first.peerAddress];
    const refused = expect(
      startEngine({ ...(await named('web')), join, joinTimeoutMs: 1500 }),
    ).rejects.toThrow('Could not join');
    await expect.poll(logger.text).toMatch(/refused a peer .*web.*peerAllowedNames/);
    await fastForward(refused);
    await startEngine({ ...(await named('db')), join });
    expect(await first.client({ timeoutMs: 30_000 }).cluster.members()).toHaveLength(2);
  });

  test('keeps a node from talking to another holder at a member’s address', async () => {
    const [authority, logger] = [await scratchAuthority(), recordingLogger()];
    const members = { 1: await scratchAddress(), 2: await scratchAddress() };
    const founder = async (id, name) => ({
      storage: 'memory',
      id,
      members,
      ...(await peerTls(authority, { name })),
    });
    await startEngine(await founder(2, 'web'));
    const ours = await startEngine({
      ...(await founder(1, 'db')),
      peerAllowedNames: ['db'],
      logger,
    });
    await expect.poll(logger.text).toMatch(/cannot reach a peer .*web.*peerAllowedNames/);
    expect(ours.leader).toBeUndefined();
  });

  test.each([
    ['db1.example.com', 'DB1.example.com', true],
    ['db1.example.com', '*.example.com', true],
    ['a.db1.example.com', '*.example.com', false],
    ['*.example.com', 'db1.example.com', false],
    ['*.example.com', '*.example.com', true],
    ['10.0.0.1', '10.0.0.1', true],
    ['10.0.0.1', '10.0.0.10', false],
    ['spiffe://example/db', 'spiffe://example/db', true],
    ['web, DNS:db', 'db', false],
  ])('a certificate for %s against %s: %s', async (host, allowed, isAllowed) => {
    const { cert } = await (await scratchAuthority()).issue({ hosts: [host] });
    expect(objectionToNames(new X509Certificate(cert), [allowed]) === undefined).toBe(isAllowed);
  });

  test('is refused without TLS between peers, where it would guard nothing', async () => {
    await expect(startEngine({ ...node, peerAllowedNames: ['db'] })).rejects.toThrow(
      'needs peerCertFile',
    );
  });
});

test('the console shows every node when servers, clients and peers each have their own authority', async () => {
  const [servers, clients, peers] = await Promise.all([1, 2, 3].map(() => scratchAuthority()));
  const { certFile, keyFile } = await servers.issue({ usage: 'server' });
  const engine = {
    ...node,
    listenPeer: undefined,
    certFile,
    keyFile,
    clientCaFile: clients.caFile,
    ...(await peerTls(peers)),
  };
  const { engines } = await quickCluster({ engine });
  const call = { ca: servers.ca, ...(await clients.issue()), body: '{}' };
  const shown = async () =>
    JSON.parse((await http(engines[0].clientAddress, '/api/cluster', call)).text).nodes.map(
      ({ report, problem }) => problem ?? report.status.id,
    );
  await expect.poll(shown).toEqual([1, 2, 3]);
  const asPeer = {
    ca: peers.ca,
    ALPNProtocols: ['http/1.1'],
    ...(await peers.issue()),
    body: '{}',
  };
  expect(await statusOf(engines[0].peerAddress, '/v3/kv/range', asPeer)).toBe(404);
});

test('the console turns to the client port of a node whose peer port gives no report', async () => {
  const { ca, issue } = await scratchAuthority();
  const { certFile, keyFile } = await issue();
  const { clientAddress } = await startEngine({ ...node, certFile, keyFile });
  const reports = untilTestEnds(new MemberReports(systemClock, { client: { ca }, peer: { ca } }));
  const closed = await scratchAddress();
  await expect
    .poll(() => reports.ask(clientAddress, closed, {}))
    .toMatchObject({ status: { id: 1 } });
});
