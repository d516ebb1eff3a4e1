// Measures what watchers and expiry cost, on embedded engines.
import { availableParallelism, cpus } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { Command } from 'commander';
import { type Client, Engine, type Watcher } from 'keelson';
import { LocalCluster } from 'keelson/testing';
import { wholeNumber } from '../../src/cli/input/flags.ts';
import { Engine as SourceEngine } from '../../src/engine/engine.ts';
import { Store } from '../../src/kv/store.ts';
import { keyName, runLoad, type Target, USUAL_LOAD } from '../support/load.ts';
import { Testbed } from '../support/testbed.ts';

const KEYS_PER_TXN = 2000;
const LONG_TIMEOUT = { timeoutMs: 60_000 };

const sizes = new Command('npm run bench -- coordination')
  .option('--events <count>', 'for the time from apply to event', wholeNumber, 5000)
  .option('--watchers <count>', 'that are idle', wholeNumber, 10_000)
  .option('--rounds <count>', 'of writes, with those watchers and without', wholeNumber, 7)
  .option('--round-ms <ms>', 'how long each is measured', wholeNumber, 2000)
  .option('--expiring <count>', 'keys with one deadline', wholeNumber, 100_000)
  .parse()
  .opts<Record<'events' | 'watchers' | 'rounds' | 'roundMs' | 'expiring', number>>();

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc') as () => void;

function median(samples: readonly number[]): number {
  return samples.toSorted((a, b) => a - b)[samples.length >> 1] ?? Number.NaN;
}

function report(figure: string, target: string, isMet: boolean): void {
  console.log(`${figure}. Target: ${target}${isMet ? '' : '. MISSED'}`);
  if (!isMet) process.exitCode = 1;
}

function onLoneNode<Value>(measure: (kv: Client) => Promise<Value>): Promise<Value> {
  return Testbed.run(async (testbed) => {
    const engine = await Engine.start(await testbed.directory());
    try {
      return await measure(engine.client(LONG_TIMEOUT));
    } finally {
      await engine.stop();
    }
  });
}

/** From the start of the apply until the consumer's loop has the event. */
async function eventDelayUs(testbed: Testbed): Promise<number> {
  // The package does not export the store, so this engine runs from the source.
  const engine = await SourceEngine.start(await testbed.directory());
  const kv = engine.client(LONG_TIMEOUT);
  const { apply } = Store.prototype;
  let appliedAtMs = 0;
  Store.prototype.apply = function (this: Store, command, context) {
    appliedAtMs = performance.now();
    return apply.call(this, command, context);
  };
  const watcher = await kv.watch('watched');
  const delaysUs: number[] = [];
  while (delaysUs.length < sizes.events) {
    const writing = kv.put('watched', 'x'.repeat(USUAL_LOAD.valueBytes));
    await watcher.next();
    delaysUs.push(1000 * (performance.now() - appliedAtMs));
    await writing;
  }
  await engine.stop();
  return median(delaysUs);
}

/** Half on a key and half on a prefix, each with a consumer that waits. Their keys lie among the load's. */
async function openIdleWatchers(kv: Client): Promise<Watcher[]> {
  const watchers = await Promise.all(
    Array.from({ length: sizes.watchers }, (_, n) =>
      kv.watch(n % 2 === 0 ? `${keyName(n).slice(0, -1)}x` : { prefix: `${keyName(n)}/` }),
    ),
  );
  for (const watcher of watchers) void watcher.next();
  const { watcherCount } = await kv.cluster.status();
  if (watcherCount !== sizes.watchers) throw new Error(`${watcherCount} watchers are waiting`);
  return watchers;
}

async function heapBytes(): Promise<number> {
  await sleep(50);
  collectGarbage();
  return process.memoryUsage().heapUsed;
}

/** The client's part and the node's together. */
async function idleWatcherBytes(kv: Client): Promise<number> {
  await (await kv.watch('warm')).close();
  const before = await heapBytes();
  const watchers = await openIdleWatchers(kv);
  return ((await heapBytes()) - before) / watchers.length;
}

/** The rounds alternate, so that a drift in the machine's speed falls on both sides. */
async function writeRates(kv: Client): Promise<Record<'alone' | 'watched', number>> {
  const target: Target = {
    put: (key, value) => kv.put(key, value),
    get: (key) => kv.get(key),
  };
  const load = { ...USUAL_LOAD, warmupMs: sizes.roundMs / 4, measuredMs: sizes.roundMs };
  const rate = async (): Promise<number> => {
    const { opsPerSec, errors } = await runLoad(target, load);
    if (errors > 0) throw new Error(`${errors} calls failed`);
    return opsPerSec;
  };
  const [alone, watched]: [number[], number[]] = [[], []];
  await rate();
  for (let round = 0; round < sizes.rounds; round++) {
    alone.push(await rate());
    const watchers = await openIdleWatchers(kv);
    watched.push(await rate());
    await Promise.all(watchers.map((watcher) => watcher.close()));
  }
  return { alone: median(alone), watched: median(watched) };
}

/** Three nodes share this process, so each also waits while the other two delete. */
async function massExpiry(): Promise<{ readonly elections: number; readonly tookMs: number }> {
  const cluster = await LocalCluster.start();
  try {
    const kv = (await cluster.leader()).client(LONG_TIMEOUT);
    const { term } = await kv.cluster.status();
    const deadlineMs = Date.now() + 1000 + Math.ceil(sizes.expiring / 10);
    for (let first = 0; first < sizes.expiring; first += KEYS_PER_TXN) {
      const [length, ttlMs] = [
        Math.min(KEYS_PER_TXN, sizes.expiring - first),
        deadlineMs - Date.now(),
      ];
      if (ttlMs <= 0) throw new Error('The keys could not all be written before their deadline');
      await kv.txn({
        do: Array.from({ length }, (_, n) => ({ put: keyName(first + n), value: 'x', ttlMs })),
      });
    }
    await sleep(deadlineMs - Date.now());
    while ((await kv.cluster.status()).keyCount > 0) await sleep(10);
    const tookMs = Date.now() - deadlineMs;
    await kv.put('after', '');
    return { elections: (await kv.cluster.status()).term - term, tookMs };
  } finally {
    await cluster.stop();
  }
}

console.log(`${availableParallelism()} cores of ${cpus()[0]?.model}, Node ${process.version}`);

const delayUs = await Testbed.run(eventDelayUs);
report(`From apply to event: ${delayUs.toFixed(1)} µs (median)`, 'under 100 µs', delayUs < 100);

const bytes = await onLoneNode(idleWatcherBytes);
report(`An idle watcher: ${Math.round(bytes)} bytes`, 'under 2,400', bytes < 2400);

const { alone, watched } = await onLoneNode(writeRates);
const costPercent = 100 * (1 - watched / alone);
report(
  `${sizes.watchers} watchers on other keys: ${watched} puts/s against ${alone}, a cost of ${costPercent.toFixed(1)}%`,
  'under 5%',
  costPercent < 5,
);

const { elections, tookMs } = await massExpiry();
report(
  `${sizes.expiring} keys with one deadline: gone in ${tookMs} ms, with ${elections} elections`,
  'no election',
  elections === 0,
);
