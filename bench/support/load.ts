import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Consistency } from 'keelson';

export interface Load {
  readonly operation: 'put' | Consistency;
  /** A closed loop: each caller makes its next call when the last one is answered. */
  readonly callers: number;
  /** In place of callers, an open loop: this many puts a second, answered or not. */
  readonly ratePerSec?: number;
  /** By default our client has one, and etcd's Go client four. */
  readonly connections?: number;
  readonly keys: number;
  readonly valueBytes: number;
  readonly warmupMs: number;
  readonly measuredMs: number;
}

export interface Measurement {
  readonly opsPerSec: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  /** In an open loop, the longest time in which no put was answered. */
  readonly longestGapMs?: number;
  /** Calls that failed, and reads that gave a wrong value. */
  readonly errors: number;
}

type Found = { readonly value: Uint8Array } | undefined;

/** The store under load, whichever it is. */
export interface Target {
  put(key: string, value: Buffer): Promise<unknown>;
  get(key: string, consistency: Consistency): Promise<Found>;
}

/** Node needs about this long under a load to finish compiling. */
export const FULL_WARMUP_MS = 10_000;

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

export const keyName = (number: number): string => `k${String(number).padStart(7, '0')}`;

export async function inParallel(count: number, work: (n: number) => Promise<void>): Promise<void> {
  await Promise.all(Array.from({ length: count }, (_, n) => work(n)));
}

export function fill(target: Target, keys: number, value: Buffer): Promise<void> {
  const callers = Math.min(1024, Math.ceil(2 ** 22 / value.length));
  return inParallel(callers, async (first) => {
    for (let n = first; n < keys; n += callers) await target.put(keyName(n), value);
  });
}

/** Gathers what a load finds. */
class Run {
  readonly value: Buffer;
  readonly fromMs: number;
  readonly untilMs: number;
  readonly latenciesMs: number[] = [];
  readonly written: string[] = [];
  errors = 0;
  readonly #load: Load;
  readonly #keys: readonly string[];

  constructor(load: Load, value: Buffer) {
    this.#load = load;
    this.#keys = Array.from({ length: load.keys }, (_, number) => keyName(number));
    this.value = value;
    this.fromMs = performance.now() + load.warmupMs;
    this.untilMs = this.fromMs + load.measuredMs;
  }

  anyKey(): string {
    return this.#keys[Math.floor(Math.random() * this.#keys.length)] as string;
  }

  check(found: Found): void {
    if (!found || !this.value.equals(found.value)) this.errors++;
  }

  async finish(target: Target): Promise<Measurement> {
    for (const key of this.written.filter(Boolean))
      this.check(await target.get(key, 'linearizable'));
    const sorted = Float64Array.from(this.latenciesMs).sort();
    const at = (share: number): number => sorted[Math.floor(share * (sorted.length - 1))] ?? 0;
    const opsPerSec = Math.round(sorted.length / (this.#load.measuredMs / 1000));
    return { opsPerSec, p50Ms: at(0.5), p99Ms: at(0.99), errors: this.errors };
  }
}

export async function runLoad(target: Target, load: Load): Promise<Measurement> {
  const { operation, callers, ratePerSec } = load;
  const value = randomBytes(load.valueBytes);
  if (operation !== 'put') await fill(target, load.keys, value);
  const run = new Run(load, value);
  if (ratePerSec !== undefined) return runPaced(target, run, ratePerSec);

  let turn = { endsAtMs: 0, next: Promise.resolve() };
  await inParallel(callers, async (caller) => {
    for (let startMs = performance.now(); startMs < run.untilMs; ) {
      const key = run.anyKey();
      try {
        if (operation === 'put') await target.put(key, value);
        else run.check(await target.get(key, operation));
        if (caller < READ_BACK_KEYS) run.written[caller] = key;
      } catch {
        run.errors++;
      }
      const endMs = performance.now();
      if (startMs >= run.fromMs) run.latenciesMs.push(endMs - startMs);
      startMs = endMs;
      if ((operation === 'lease' || operation === 'eventual') && endMs > turn.endsAtMs)
        await nextTurn();
    }
  });
  return run.finish(target);

  function nextTurn(): Promise<void> {
    if (turn.endsAtMs < 0) return turn.next;
    turn = { endsAtMs: -1, next: new Promise((resolve) => setImmediate(resolve)) };
    return turn.next.then(() => {
      turn.endsAtMs = performance.now() + MAX_TURN_MS;
    });
  }
}

/** Each put is timed from when it was due, so a store that stalls is charged for all that queue up. */
async function runPaced(target: Target, run: Run, ratePerSec: number): Promise<Measurement> {
  const calls: Promise<void>[] = [];
  let [lastAnswerMs, longestGapMs] = [run.fromMs, 0];
  const put = async (dueMs: number): Promise<void> => {
    const key = run.anyKey();
    await target.put(key, run.value);
    if (dueMs < run.fromMs) return;
    const nowMs = performance.now();
    run.written[(run.latenciesMs.push(nowMs - dueMs) - 1) % READ_BACK_KEYS] = key;
    longestGapMs = Math.max(longestGapMs, nowMs - lastAnswerMs);
    lastAnswerMs = nowMs;
  };
  for (let dueMs = performance.now(); dueMs < run.untilMs; dueMs += 1000 / ratePerSec) {
    while (performance.now() < dueMs) await sleep(1);
    calls.push(put(dueMs).catch(() => void run.errors++));
  }
  await Promise.all(calls);
  return { ...(await run.finish(target)), longestGapMs };
}
