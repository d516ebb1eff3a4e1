// It has to wait out real election timeouts, since a worker thread takes no simulated clock.
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test } from 'vitest';
import { Engine } from '../../src/index.ts';
import { PATIENT, startCluster } from '../framework/hosts.ts';
import { untilTestEnds } from '../support/scratch.ts';

/** Long enough that a busy machine causes no election. */
const ELECTION_TIMEOUT_MS = 1400;

/** Once `flags[0]` is set, it writes for longer than any follower would wait for a frozen leader. */
const WRITER = `
  const { parentPort, workerData: flags } = require('node:worker_threads');
  const loading = import('keelson/client');
  parentPort.once('message', async (address) => {
    const kv = await (await loading).connect([address], { followLeader: false, timeoutMs: 30000 });
    Atomics.wait(flags, 0, 0);
    const endMs = Date.now() + ${2 * ELECTION_TIMEOUT_MS + 100};
    while (Date.now() < endMs || flags[1] < 10) {
      await kv.put('count', String(++flags[1]));
      await new Promise((resolve) => setTimeout(resolve, 20));
    }
    Atomics.notify(flags, 2, Atomics.store(flags, 2, 1));
    await kv.close();
  });`;

test('while the host blocks there is no election, writes go on, and its lock stays', async () => {
  const flags = new Int32Array(new SharedArrayBuffer(12));
  const writer = new Worker(WRITER, { eval: true, workerData: flags, execArgv: [] });
  onTestFinished(() => writer.terminate());
  const { nodes } = await startCluster(Engine.start, 3, {
    thread: 'worker',
    listenClient: '127.0.0.1:0',
    electionTimeoutMs: ELECTION_TIMEOUT_MS,
  });
  const leader = await nodes[0].waitReady(PATIENT);
  const kv = untilTestEnds(nodes[leader.id - 1].client({ ...PATIENT, sessionTtlMs: 60_000 }));
  const lock = await kv.lock('job');
  writer.postMessage(nodes[leader.id % 3].clientAddress);

  Atomics.notify(flags, 0, Atomics.store(flags, 0, 1));
  Atomics.wait(flags, 2, 0, 40_000);

  expect((await kv.get('count')).json()).toBe(flags[1]);
  expect(flags[1]).toBeGreaterThanOrEqual(10);
  expect(nodes.map((node) => node.leader)).toEqual([leader, leader, leader]);
  expect(lock.signal.aborted).toBe(false);
});
