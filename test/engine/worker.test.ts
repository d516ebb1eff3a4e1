// A worker runs compiled code, so these tests use the built package.
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test } from 'vitest';
import { Engine, KeelsonError } from '../../dist/index.js';
import { PATIENT, startCluster } from '../framework/hosts.ts';
import { scratchDirectory } from '../support/scratch.ts';

async function start(options) {
  const engine = await Engine.start({ thread: 'worker', ...options });
  onTestFinished(() => engine.stop());
  return engine;
}

test('an engine in a worker serves the same client, and frees its directory', async () => {
  const dataDir = await scratchDirectory();
  const logged = [];
  const log = (_fields, message) => logged.push(message);
  const engine = await start({ dataDir, logger: { debug: log, info: log, warn: log, error: log } });
  expect(await engine.waitReady(PATIENT)).toEqual(engine.leader);
  const kv = engine.client(PATIENT);
  const watcher = await kv.watch('a');
  const { revision } = await kv.put('a', Uint8Array.of(0, 255));
  expect((await watcher.next()).value).toMatchObject({ key: 'a', revision });
  await kv.lock('job');
  await expect(kv.put('', 'x')).rejects.toMatchObject({ code: 'INVALID_REQUEST' });
  expect(await engine.metrics()).toContain('keelson_');
  expect(logged).toContain('leader elected');

  await engine.stop();
  expect([engine.isStopped, engine.leader, await engine.stopped]).toEqual([
    true,
    undefined,
    undefined,
  ]);
  expect((await watcher.next()).done).toBe(true);
  await expect(kv.get('a')).rejects.toMatchObject({ code: 'CLOSED' });
  const again = (await start({ dataDir })).client(PATIENT);
  expect([...(await again.get('a')).value]).toEqual([0, 255]);
  expect(await again.tryLock('job')).toBeDefined();
});

test('a start that fails, and an option that cannot cross, each give their cause', async () => {
  const dataDir = await scratchDirectory();
  await start({ dataDir });
  const error = await start({ dataDir }).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(KeelsonError);
  expect(error.code).toBe('DIRECTORY_IN_USE');
  await expect(start({ dataDir, snapshotPolicy: () => false })).rejects.toThrow(
    'Option snapshotPolicy holds a function',
  );
});

const WRITER = `
  const { workerData: { entry, address, flags } } = require('node:worker_threads');
  import(entry).then(async ({ connect }) => {
    const kv = await connect([address], { followLeader: false, timeoutMs: 30000 });
    Atomics.wait(flags, 0, 0);
    const endMs = Date.now() + 3000;
    while (Date.now() < endMs || flags[1] < 10) await kv.put('count', String(++flags[1]));
    Atomics.notify(flags, 2, Atomics.store(flags, 2, 1));
    await kv.close();
  });`;

test('while the host blocks there is no election, writes go on, and its lock stays', async () => {
  // Long enough that a loaded machine causes no election, and short enough that the block would.
  const options = { thread: 'worker', listenClient: '127.0.0.1:0', electionTimeoutMs: 1400 };
  const { nodes } = await startCluster(Engine.start, 3, options);
  const leader = await nodes[0].waitReady(PATIENT);
  const lock = await nodes[leader.id - 1].client({ ...PATIENT, sessionTtlMs: 60_000 }).lock('job');
  const flags = new Int32Array(new SharedArrayBuffer(12));
  const entry = new URL('../../dist/index.js', import.meta.url).href;
  const workerData = { entry, address: nodes[leader.id % 3].clientAddress, flags };
  const writer = new Worker(WRITER, { eval: true, workerData, execArgv: [] });
  await new Promise((resolve) => writer.once('online', resolve));

  Atomics.notify(flags, 0, Atomics.store(flags, 0, 1));
  Atomics.wait(flags, 2, 0, 40_000);

  expect((await nodes[0].client(PATIENT).get('count')).json()).toBe(flags[1]);
  expect(flags[1]).toBeGreaterThanOrEqual(10);
  expect(nodes.map((node) => node.leader)).toEqual([leader, leader, leader]);
  expect(lock.signal.aborted).toBe(false);
});
