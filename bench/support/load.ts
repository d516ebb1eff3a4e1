import { randomBytes } from 'node:crypto';
import type { IntervalHistogram } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client, Consistency } from 'keelson';
import { sum } from './figures.ts';

export interface Load {
  readonly operation: 'put' | Consistency;
  /** A closed loop: each caller makes its next call when the last one is answered. */
  readonly callers: number;
  /** In place of callers, an open loop: this many puts a second, answered or not. */
  readonly ratePerSec?: number;
  /** TCP connections. By default ours has one, and etcd's Go load twelve: four to each node. */
  readonly connections?: number;
  readonly keys: number;
  readonly valueBytes: number;
  /** Whether every key is written first. By default, only before gets. */
  readonly fills?: boolean;
  /** Of a store that starts empty: so many of the keys have a watcher each. */
  readonly watchers?: number;
  readonly warmupMs: number;
  readonly measuredMs: number;
}

export interface Measurement {
  /** Of the calls that succeeded. */
  readonly opsPerSec: number;
  readonly p99Ms: number;
  /** In an open loop, the longest time in which no put was answered. */
  readonly longestGapMs?: number;
  /** Calls that failed, reads that gave a wrong value, and events that a watcher missed. */
  readonly errors: number;
}

type Found = { readonly value: Uint8Array; readonly version: number } | undefined;

/** The store under load, whichever it is. */
export interface Store {
  put(key: string, value: Buffer): Promise<unknown>;
  get(key: string, consistency: Consistency): Promise<Found>;
  /** Resolves once the watch is open. */
  watch(key: string, onEvent: () => void): Promise<unknown>;
}

export const USUAL_LOAD: Load = {
  operation: 'put',
  callers: 256,
  keys: 10_000,
  valueBytes: 256,
  warmupMs: 2000,
  measuredMs: 5000,
};

const READ_BACK_KEYS = 200;
/** Calls that are answered at once never let the event loop run, and a node needs it to keep its lease. */
const MAX_TURN_MS = 5;
/** How long after a load its watchers may take to catch up. */
const CATCH_UP_MS = 30_000;
/** A prime, so that this many keys each start at another place in the noise. */
const NOISE_PLACES = 7_340_033;
const MAX_VALUE_BYTES = 2 ** 20;
const NOISE = randomBytes(NOISE_PLACES + MAX_VALUE_BYTES);

export const keyName = (number: number): string => `k${String(number).padStart(7, '0')}`;

/** A key's own stretch of noise. So a snapshot gains nothing by compression, and no other key's value passes for it. */
export function valueFor(number: number, bytes: number = USUAL_LOAD.valueBytes): Buffer {
  const start = (number * bytes) % NOISE_PLACES;
  return NOISE.subarray(start, start + bytes);
}

export function isValueFor(number: number, bytes: number, found: Found): boolean {
  return found !== undefined && valueFor(number, bytes).equals(found.value);
}

export const anyBelow = (count: number): number => Math.floor(Math.random() * count);

export async function inParallel(
  count: number,
  work: (n: number) => Promise<unknown>,
): Promise<void> {
  await Promise.all(Array.from({ length: count }, (_, n) => work(n)));
}

export function storeOf(client: Client): Store {
  return {
    put: (key, value) => client.put(key, value),
    get: (key, consistency) => client.get(key, { consistency }),
    async watch(key: string, onEvent: () => void): Promise<void> {
      const watcher = await client.watch(key);
      void (async () => {
        for await (const _ of watcher) onEvent();
      })();
    },
  };
}

export function fill(
  store: Store,
  { keys, valueBytes }: Pick<Load, 'keys' | 'valueBytes'>,
  callers: number = Math.min(1024, Math.ceil(2 ** 22 / valueBytes)),
): Promise<void> {
  return inParallel(callers, async (first) => {
    for (let n = first; n < keys; n += callers)
      await store.put(keyName(n), valueFor(n, valueBytes));
  });
}

/** Makes the calls of a load, on keys that are given by their numbers, and gathers what it finds. */
class Run {
  readonly fromMs: number;
  readonly untilMs: number;
  readonly latenciesMs: number[] = [];
  readonly #store: Store;
  readonly #load: Load;
  readonly #keys: readonly string[];
  /** The keys of the latest puts. */
  readonly #written: number[] = [];
  #puts = 0;
  errors = 0;

  constructor(store: Store, load: Load) {
    this.#store = store;
    this.#load = load;
    this.#keys = Array.from({ length: load.keys }, (_, number) => keyName(number));
    this.fromMs = performance.now() + load.warmupMs;
    this.untilMs = this.fromMs + load.measuredMs;
  }

  put(number: number): Promise<unknown> {
    return this.#store.put(this.#keys[number] as string, valueFor(number, this.#load.valueBytes));
  }

  get(number: number, consistency: Consistency): Promise<Found> {
    return this.#store.get(this.#keys[number] as string, consistency);
  }

  wrote(number: number): void {
    this.#written[this.#puts++ % READ_BACK_KEYS] = number;
  }

  check(number: number, found: Found): void {
    if (!isValueFor(number, this.#load.valueBytes, found)) throw new Error('A value is wrong');
  }

  async finish(): Promise<Measurement> {
    try {
      for (const number of this.#written)
        this.check(number, await this.get(number, 'linearizable'));
    } catch {
      this.errors++;
    }
    const sorted = Float64Array.from(this.latenciesMs).sort();
    const opsPerSec = Math.round(sorted.length / (this.#load.measuredMs / 1000));
    const p99Ms = sorted[Math.floor(0.99 * (sorted.length - 1))] ?? Number.NaN;
    return { opsPerSec, p99Ms, errors: this.errors };
  }
}

/** `delays` is enabled for just the time that is measured. */
export async function runLoad(
  store: Store,
  load: Load,
  delays?: IntervalHistogram,
): Promise<Measurement> {
  const { operation, ratePerSec, fills = operation !== 'put', watchers = 0 } = load;
  if (fills) await fill(store, load);
  const missedEvents = await watch(store, watchers);
  const run = new Run(store, load);
  if (delays) setTimeout(() => delays.enable(), load.warmupMs);
  const gap = await (ratePerSec === undefined
    ? runClosed(run, load)
    : runPaced(run, load, ratePerSec));
  delays?.disable();
  run.errors += await missedEvents();
  return { ...(await run.finish()), ...gap };
}

async function runClosed(run: Run, { operation, callers, keys }: Load): Promise<undefined> {
  let turn = { endsAtMs: 0, next: Promise.resolve() };
  await inParallel(callers, async () => {
    for (let startMs = performance.now(); startMs < run.untilMs; ) {
      const number = anyBelow(keys);
      let counts = startMs >= run.fromMs;
      try {
        if (operation === 'put') {
          await run.put(number);
          run.wrote(number);
        } else {
          run.check(number, await run.get(number, operation));
        }
      } catch {
        run.errors++;
        counts = false;
      }
      const endMs = performance.now();
      if (counts) run.latenciesMs.push(endMs - startMs);
      startMs = endMs;
      if ((operation === 'lease' || operation === 'eventual') && endMs > turn.endsAtMs)
        await nextTurn();
    }
  });

  function nextTurn(): Promise<void> {
    if (turn.endsAtMs < 0) return turn.next;
    turn = { endsAtMs: -1, next: new Promise((resolve) => setImmediate(resolve)) };
    return turn.next.then(() => {
      turn.endsAtMs = performance.now() + MAX_TURN_MS;
    });
  }
}

/** Each put is timed from when it was due, so a store that stalls is charged for all that queue up. */
async function runPaced(
  run: Run,
  { keys }: Load,
  ratePerSec: number,
): Promise<Pick<Measurement, 'longestGapMs'>> {
  const calls: Promise<void>[] = [];
  let [lastAnswerMs, longestGapMs] = [run.fromMs, 0];
  const put = async (number: number, dueMs: number): Promise<void> => {
    await run.put(number);
    if (dueMs < run.fromMs) return;
    const nowMs = performance.now();
    run.wrote(number);
    run.latenciesMs.push(nowMs - dueMs);
    longestGapMs = Math.max(longestGapMs, nowMs - lastAnswerMs);
    lastAnswerMs = nowMs;
  };
  for (let dueMs = performance.now(); dueMs < run.untilMs; dueMs += 1000 / ratePerSec) {
    while (performance.now() < dueMs) await sleep(1);
    calls.push(put(anyBelow(keys), dueMs).catch(() => void run.errors++));
  }
  await Promise.all(calls);
  // An outage may last to the end.
  return { longestGapMs: Math.max(longestGapMs, run.untilMs - lastAnswerMs) };
}

/** Opens the watchers. Gives a function for after the load, which counts the events that they missed. */
async function watch(store: Store, count: number): Promise<() => Promise<number>> {
  const watched = Array.from({ length: count }, (_, n) => ({
    key: keyName(n),
    events: 0,
    version: 0,
  }));
  await Promise.all(watched.map((each) => store.watch(each.key, () => each.events++)));
  // An event too many is an error too.
  const missed = (): number =>
    sum(watched.map(({ events, version }) => Math.abs(version - events)));
  return async () => {
    // A key's version is the number of times that it was written.
    const unread = watched.values();
    await inParallel(USUAL_LOAD.callers, async () => {
      for (const each of unread)
        each.version = (await store.get(each.key, 'linearizable'))?.version ?? 0;
    });
    const endMs = performance.now() + CATCH_UP_MS;
    while (missed() > 0 && performance.now() < endMs) await sleep(10);
    return missed();
  };
}
