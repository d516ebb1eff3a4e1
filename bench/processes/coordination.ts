// The process of bench/benchmarks/coordination.ts. Each task starts engines of its own.
import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { type Client, Engine, type Watcher } from 'keelson';
import { LocalCluster } from 'keelson/testing';
import { median } from '../support/figures.ts';
import { keyName, runLoad, storeOf, USUAL_LOAD } from '../support/load.ts';
import { serve } from '../support/tasks.ts';

export type Sizes = Record<'watchers' | 'rounds' | 'roundMs' | 'expiring', number>;

const KEYS_PER_TXN = 2000;
const LONG_TIMEOUT = { timeoutMs: 60_000 };

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc') as () => void;

async function startLoneNode(dataDir: string): Promise<Client> {
  return (await Engine.start(dataDir)).client(LONG_TIMEOUT);
}

/** Half on a key and half on a prefix, each with a consumer that waits. Their keys lie among the load's. */
async function openIdleWatchers(kv: Client, count: number): Promise<Watcher[]> {
  const watchers = await Promise.all(
    Array.from({ length: count }, (_, n) =>
      kv.watch(n % 2 === 0 ? `${keyName(n).slice(0, -1)}x` : { prefix: `${keyName(n)}/` }),
    ),
  );
  for (const watcher of watchers) void watcher.next();
  const { watcherCount } = await kv.cluster.status();
  if (watcherCount !== count) throw new Error(`${watcherCount} watchers are waiting`);
  return watchers;
}

async function heapBytes(): Promise<number> {
  await sleep(50);
  collectGarbage();
  return process.memoryUsage().heapUsed;
}

/** The client's part and the node's together. */
async function idleWatcherBytes(dataDir: string, sizes: Sizes): Promise<number> {
  const kv = await startLoneNode(dataDir);
  await (await kv.watch('warm')).close();
  const before = await heapBytes();
  const watchers = await openIdleWatchers(kv, sizes.watchers);
  return ((await heapBytes()) - before) / watchers.length;
}

/** The rounds alternate, so that a drift in the machine's speed falls on both sides. */
async function writeRates(
  dataDir: string,
  sizes: Sizes,
): Promise<Record<'alone' | 'watched', number>> {
  const kv = await startLoneNode(dataDir);
  const store = storeOf(kv);
  const load = { ...USUAL_LOAD, warmupMs: sizes.roundMs / 4, measuredMs: sizes.roundMs };
  const rate = async (): Promise<number> => {
    const { opsPerSec, errors } = await runLoad(store, load);
    if (errors > 0) throw new Error(`${errors} calls failed`);
    return opsPerSec;
  };
  const [alone, watched]: [number[], number[]] = [[], []];
  await rate();
  for (let round = 0; round < sizes.rounds; round++) {
    alone.push(await rate());
    const watchers = await openIdleWatchers(kv, sizes.watchers);
    watched.push(await rate());
    await Promise.all(watchers.map((watcher) => watcher.close()));
  }
  return { alone: median(alone), watched: median(watched) };
}

/** Three nodes share this process, so each also waits while the other two delete. */
async function massExpiry(
  dataDir: string,
  { expiring }: Sizes,
): Promise<Record<'elections' | 'tookMs', number>> {
  const kv = (await (await LocalCluster.start({ dataDir })).leader()).client(LONG_TIMEOUT);
  const { term } = await kv.cluster.status();
  const deadlineMs = Date.now() + 1000 + Math.ceil(expiring / 10);
  for (let first = 0; first < expiring; first += KEYS_PER_TXN) {
    const [length, ttlMs] = [Math.min(KEYS_PER_TXN, expiring - first), deadlineMs - Date.now()];
    if (ttlMs <= 0) throw new Error('The keys could not all be written before their deadline');
    await kv.txn({
      do: Array.from({ length }, (_, n) => ({ put: keyName(first + n), value: 'x', ttlMs })),
    });
  }
  await sleep(deadlineMs - Date.now());
  while ((await kv.cluster.status()).keyCount > 0) {
    if (Date.now() > deadlineMs + LONG_TIMEOUT.timeoutMs)
      throw new Error('The keys did not expire');
    await sleep(10);
  }
  const tookMs = Date.now() - deadlineMs;
  await kv.put('after', '');
  return { elections: (await kv.cluster.status()).term - term, tookMs };
}

const tasks = { idleWatcherBytes, writeRates, massExpiry };

export type Tasks = typeof tasks;
serve(tasks);
