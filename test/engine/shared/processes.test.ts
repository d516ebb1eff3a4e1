// The workers of a real `node:cluster`, which run the built package. This process plays those that only call.
import cluster from 'node:cluster';
import { once } from 'node:events';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test } from 'vitest';
import { open } from '../../../src/index.ts';
import { ownerOf } from '../../support/processes.ts';
import { scratchDirectory, startEngine, untilTestEnds } from '../../support/scratch.ts';

/** No session runs out during a test, so a lock that passes on was freed. */
const PATIENT = { timeoutMs: 50_000, sessionTtlMs: 600_000 };
const range = (count) => Array.from({ length: count }, (_, at) => at + 1);

cluster.setupPrimary({ exec: join(import.meta.dirname, 'worker.js'), execArgv: [], args: [] });

async function fork() {
  const { process: child } = cluster.fork();
  const exited = once(child, 'exit');
  const kill = () => {
    child.kill('SIGKILL');
    return exited;
  };
  onTestFinished(kill);
  await once(child, 'message');
  const waiting = [undefined];
  child.on('message', ({ number, ...answer }) => waiting[number](answer));
  const ask = (action, ...given) =>
    new Promise((resolve, reject) => {
      const number =
        waiting.push(({ value, error }) => (error ? reject(error) : resolve(value))) - 1;
      child.send({ number, action, given });
    });
  return { pid: child.pid, ask, kill, exited, signal: (name) => child.kill(name) };
}

const forkMany = (count) => Promise.all(range(count).map(fork));

test('four workers lose two owners to kill -9 under load', async () => {
  const dataDir = await scratchDirectory();
  let workers = await forkMany(4);
  await Promise.all(workers.map(({ ask }) => ask('open', { dataDir, ...PATIENT })));
  for (const { ask, pid } of workers) await ask('lock', `of/${pid}`);
  const loads = new Map(workers.map((each) => [each, [each.ask('count'), each.ask('follow')]]));
  const count = async () => Number((await workers[0].ask('get', 'count')) ?? 0);

  for (const _ of range(2)) {
    await expect.poll(count).toBeGreaterThan((await count()) + 50);
    const pid = await ownerOf(dataDir);
    await workers.find((each) => each.pid === pid).kill();
    workers = workers.filter((each) => each.pid !== pid);
    await workers[0].ask('lock', `of/${pid}`);
  }

  const [one, other] = workers;
  await one.ask('put', 'stop', '');
  const told = (await Promise.all(workers.map((each) => loads.get(each)[0]))).flat();
  await one.ask('put', 'end', '');
  const all = range(await count());
  for (const each of workers) expect(await loads.get(each)[1]).toEqual(all);
  expect(new Set(told).size).toBe(told.length);
  expect(await Promise.all(workers.map(({ ask }) => ask('holdsLocks')))).toEqual([true, true]);
  expect(await one.ask('isFree', `of/${other.pid}`)).toBe(false);

  await Promise.all(workers.map(({ ask }) => ask('close')));
  for (const { exited } of workers) expect(await exited).toEqual([0, null]);
});

test.each([
  ['on its main thread', 'main'],
  ['in a worker thread, while it blocked its event loop,', 'worker'],
])('a write that a killed owner had taken %s applies once', async (_, thread) => {
  const [dataDir, owner] = [await scratchDirectory(), await fork()];
  await owner.ask('open', { dataDir, thread, ...PATIENT });
  if (thread === 'worker') void owner.ask('block');
  const guest = untilTestEnds(await open({ dataDir, ...PATIENT }));
  const told = [];
  const count = async () => {
    while (told.length < 300) {
      told.push((await guest.increment('count')).value);
      if (told.length === 100) void owner.kill();
    }
  };
  await Promise.all(range(10).map(count));
  await owner.exited;
  expect(told.sort((a, b) => a - b)).toEqual(range((await guest.get('count')).json()));
});

test('a stopped process keeps the node and its locks, and a killed guest loses its locks at once', async () => {
  const dataDir = await scratchDirectory();
  const [owner, frozen, killed] = await forkMany(3);
  for (const { ask } of [owner, frozen, killed]) await ask('open', { dataDir, ...PATIENT });
  await frozen.ask('lock', 'kept');
  await killed.ask('lock', 'freed');
  frozen.signal('SIGSTOP');
  await killed.kill();
  await owner.ask('lock', 'freed');
  expect(await owner.ask('isFree', 'kept')).toBe(false);
  frozen.signal('SIGCONT');

  owner.signal('SIGSTOP');
  const put = frozen.ask('put', 'a', '1');
  await expect(open({ dataDir, waitForDirectoryMs: 0 })).rejects.toMatchObject({
    code: 'DIRECTORY_IN_USE',
    message: expect.stringContaining('does not answer'),
  });
  owner.signal('SIGCONT');
  await put;
  expect(await ownerOf(dataDir)).toBe(owner.pid);
});

test("a restarted engine frees the locks of its dead self at once, even a login's", async () => {
  const [options, before] = [{ dataDir: await scratchDirectory() }, await fork()];
  await before.ask('startEngine', { ...options, ...PATIENT });
  await before.ask('lock', 'public');
  await before.ask('logIn', 'app', 'a long password');
  await before.ask('lock', 'private');
  const starting = startEngine({ ...options, waitForDirectoryMs: 50_000 });
  await before.kill();
  const kv = (await starting).client(PATIENT);
  const locks = [await kv.lock('public')];
  await kv.login('app', 'a long password');
  locks.push(await kv.lock('private'));
  expect(locks.map(({ signal }) => signal.aborted)).toEqual([false, false]);
});

test('a thread that ran the node and is terminated is taken over, and loses its lock', async () => {
  const options = { dataDir: await scratchDirectory(), ...PATIENT };
  const program = `
    const { parentPort, workerData } = require('node:worker_threads');
    import('keelson').then(async ({ open }) => {
      await (await open(workerData)).lock('job');
      parentPort.postMessage('held');
    });`;
  const thread = new Worker(program, { eval: true, execArgv: [], workerData: options });
  onTestFinished(() => thread.terminate());
  await once(thread, 'message');
  const kv = untilTestEnds(await open(options));
  expect(await kv.tryLock('job')).toBeUndefined();
  await thread.terminate();
  expect((await kv.lock('job')).signal.aborted).toBe(false);
});

test('the workers of a cluster do not share a port', async () => {
  const [one, two] = await forkMany(2);
  const start = ({ ask }, listenClient) => ask('startEngine', { storage: 'memory', listenClient });
  const taken = await start(one, '127.0.0.1:0');
  expect(await start(two, '127.0.0.1:0')).not.toBe(taken);
  await expect(start(two, taken)).rejects.toMatchObject({ code: 'ADDRESS_IN_USE' });
});
