import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { expect, onTestFinished, test, vi } from 'vitest';
import { OtherNodes } from '../../src/api/console/other-nodes.ts';
import { connect, Engine } from '../../src/index.ts';
import { systemClock } from '../../src/platform/clock.ts';
import { failureOf } from '../client/ways.ts';
import { scratchAuthority } from '../support/certificates.ts';
import { fastForward, quickCluster, useFastForward } from '../support/fast-forward.ts';
import {
  scratchAddress,
  scratchDirectory,
  startEngine,
  untilTestEnds,
} from '../support/scratch.ts';
import { plainClient } from './native/plain-grpc.ts';

useFastForward();

function recordingLogger() {
  const lines = [];
  const log = (fields, message) => lines.push(`${message} ${inspect(fields)}`);
  return { lines, debug: log, info: log, warn: log, error: log };
}

test('no password or token reaches the disk, a backup, the log or an error', async () => {
  const [dataDir, logger] = [await scratchDirectory(), recordingLogger()];
  const engine = await startEngine({ dataDir, logger, listenClient: '127.0.0.1:0' });
  const kv = untilTestEnds(await connect([engine.clientAddress], { timeoutMs: 30_000 }));
  await kv.register('root', 'SECRET-first');
  await kv.register('twin', 'SECRET-first');
  await kv.login('root', 'SECRET-first');
  await kv.access.setPassword('root', 'SECRET-second');
  const token = 'SECRET-token'.padEnd(32, '-');
  await plainClient(engine.clientAddress).call('Login', {
    user: 'root',
    password: 'SECRET-second',
    token,
    ttlMs: 600_000,
  });
  const errors = await Promise.allSettled([
    kv.login('root', 'SECRET-wrong'),
    kv.login('nobody', 'SECRET-unknown'),
    kv.register('root', 'SECRET-again'),
    kv.register('long', 'SECRET'.repeat(200)),
  ]);
  expect(errors.map(({ status }) => status)).toEqual(Array(4).fill('rejected'));
  const written = [];
  for await (const piece of kv.cluster.backup()) written.push(piece);
  await kv.close();
  await engine.stop();
  for (const entry of await readdir(dataDir, { recursive: true, withFileTypes: true }))
    if (entry.isFile()) written.push(await readFile(join(entry.parentPath, entry.name)));

  const stored = Buffer.concat(written).toString('latin1');
  const hashes = new Set(stored.match(/(?<=scrypt\$32768\$\w{32}\$)\w{64}/g));
  expect(hashes.size).toBe(4);
  expect(
    [stored, logger.lines.join(), inspect(errors)].map((text) => text.includes('SECRET')),
  ).toEqual([false, false, false]);
});

async function servingTls({ issue }, options, certificate) {
  const { certFile, keyFile } = await issue(certificate);
  const engine = await startEngine({
    storage: 'memory',
    listenClient: '127.0.0.1:0',
    certFile,
    keyFile,
    ...options,
  });
  return [engine.clientAddress];
}

/** Why a client cannot connect. The timeout grows until an attempt has had the time to fail. */
async function refusalOf(endpoints, tls) {
  for (let timeoutMs = 50; ; timeoutMs *= 2) {
    const { message } = await connect(endpoints, { tls, timeoutMs }).then(
      (kv) => kv.close().then(() => ({ message: 'It connected' })),
      (error) => error,
    );
    if (!message.includes('No answer from')) return message;
  }
}

const works = async (endpoints, tls) =>
  expect(await untilTestEnds(await connect(endpoints, { tls })).put('k', '')).toHaveProperty(
    'revision',
  );

test('over TLS a client works with the right authority, and is told why not otherwise', async () => {
  const [authority, stranger] = [await scratchAuthority(), await scratchAuthority()];
  const endpoints = await servingTls(authority);
  await works(endpoints, { ca: authority.ca });
  expect(await refusalOf(endpoints, { ca: stranger.ca })).toMatch(/unable to verify/);
  expect(await refusalOf(endpoints, true)).toMatch(/unable to verify/);
  expect(await refusalOf(endpoints, false)).toMatch(/No connection/);
  const expired = await servingTls(authority, {}, { isExpired: true });
  expect(await refusalOf(expired, { ca: authority.ca })).toMatch(/has expired/);
});

test('certificates are checked though the host has set NODE_TLS_REJECT_UNAUTHORIZED', async () => {
  vi.stubEnv('NODE_TLS_REJECT_UNAUTHORIZED', '0');
  onTestFinished(() => void vi.unstubAllEnvs());
  const endpoints = await servingTls(await scratchAuthority());
  const { ca } = await scratchAuthority();
  expect(await refusalOf(endpoints, { ca })).toMatch(/unable to verify/);
  const others = untilTestEnds(new OtherNodes(systemClock, { ca }));
  await expect(others.ask(endpoints[0], 'node', {}, {}, 30_000)).rejects.toThrow(
    'UNABLE_TO_VERIFY',
  );
});

test('a certificate must be for the host that is dialled, or for serverName', async () => {
  const { ca, issue } = await scratchAuthority();
  const endpoints = await servingTls({ issue }, {}, { hosts: ['keelson.test'] });
  expect(await refusalOf(endpoints, { ca })).toMatch(/does not match/);
  expect(await refusalOf(endpoints, { ca, serverName: 'other.test' })).toMatch(/does not match/);
  await works(endpoints, { ca, serverName: 'keelson.test' });
});

test('with clientCaFile, a client needs a certificate from that authority', async () => {
  const [authority, stranger] = [await scratchAuthority(), await scratchAuthority()];
  const { ca, caFile } = authority;
  const endpoints = await servingTls(authority, { clientCaFile: caFile });
  await works(endpoints, { ca, ...(await authority.issue()) });
  for (const own of [{}, await stranger.issue(), await authority.issue({ isExpired: true })])
    expect(await refusalOf(endpoints, { ca, ...own })).toMatch(/No connection/);
});

test('peers with mutual TLS replicate, and admit only a node with a certificate of their authority', async () => {
  const [authority, stranger] = [await scratchAuthority(), await scratchAuthority()];
  const peerTls = async (issuer) => {
    const { certFile, keyFile } = await issuer.issue();
    return { peerCertFile: certFile, peerKeyFile: keyFile, peerCaFile: authority.caFile };
  };
  const cluster = await quickCluster({
    engine: { storage: 'memory', ...(await peerTls(authority)) },
  });
  await cluster.client().put('k', 'replicated');
  const join = async (options) => ({
    storage: 'memory',
    listenPeer: await scratchAddress(),
    join: [cluster.engines[0].peerAddress],
    ...options,
  });
  for (const tls of [{}, await peerTls(stranger)])
    await expect(
      fastForward(startEngine(await join({ ...tls, joinTimeoutMs: 1000 }))),
    ).rejects.toThrow(/No connection|answer/);
  const joined = await startEngine(await join(await peerTls(authority)));
  expect((await joined.client({ timeoutMs: 30_000 }).get('k')).text()).toBe('replicated');
  expect(await joined.client().cluster.members()).toHaveLength(4);
});

test('TLS files that are missing or do not fit are refused at the start', async () => {
  const { issue, caFile } = await scratchAuthority();
  const [one, other] = [await issue(), await issue()];
  for (const files of [
    { certFile: one.certFile },
    { certFile: one.certFile, keyFile: other.keyFile },
    { certFile: one.certFile, keyFile: `${one.keyFile}.absent` },
    { certFile: one.certFile, keyFile: one.keyFile, clientCaFile: one.keyFile },
    { clientCaFile: caFile },
  ]) {
    const starting = startEngine({ storage: 'memory', listenClient: '127.0.0.1:0', ...files });
    expect(await failureOf(starting), JSON.stringify(files)).toBe('INVALID_CONFIG');
  }
  expect(await failureOf(connect([await scratchAddress()], { tls: { ca: caFile } }))).toBe(
    'INVALID_CONFIG',
  );
});

test('listening beyond loopback without TLS logs a warning', async () => {
  const { certFile, keyFile } = await (await scratchAuthority()).issue();
  const warningsOf = async (options) => {
    const logger = recordingLogger();
    await (
      await Engine.start({ storage: 'memory', logger, advertiseClient: '127.0.0.1:1', ...options })
    ).stop();
    return logger.lines.filter((line) => line.includes('without TLS')).length;
  };
  expect(await warningsOf({ listenClient: '0.0.0.0:0' })).toBe(1);
  expect(await warningsOf({ listenClient: '0.0.0.0:0', certFile, keyFile })).toBe(0);
  expect(await warningsOf({ listenClient: '127.0.0.1:0' })).toBe(0);
});
