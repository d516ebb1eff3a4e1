import { randomBytes } from 'node:crypto';

/** A closed loop: each caller makes its next call when the last one is answered. */
export interface Load {
  readonly operation: 'put' | 'get';
  readonly callers: number;
  readonly keys: number;
  readonly valueBytes: number;
  readonly warmupMs: number;
  readonly measuredMs: number;
}

export interface Measurement {
  readonly opsPerSec: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  /** Calls that failed, and reads that gave a wrong value. */
  readonly errors: number;
}

/** The store under load, whichever it is. */
export interface Target {
  put(key: string, value: Buffer): Promise<unknown>;
  get(key: string): Promise<Uint8Array | null | undefined>;
}

const READ_BACK_KEYS = 200;

export const keyName = (number: number): string => `k${String(number).padStart(7, '0')}`;

export async function inParallel(count: number, work: (n: number) => Promise<void>): Promise<void> {
  await Promise.all(Array.from({ length: count }, (_, n) => work(n)));
}

export async function runLoad(target: Target, load: Load): Promise<Measurement> {
  const value = randomBytes(load.valueBytes);
  const keys = Array.from({ length: load.keys }, (_, number) => keyName(number));
  const isRight = (found: Uint8Array | null | undefined): boolean => !!found && value.equals(found);
  if (load.operation === 'get') {
    await inParallel(64, async (first) => {
      for (let n = first; n < load.keys; n += 64) await target.put(keyName(n), value);
    });
  }

  const fromMs = performance.now() + load.warmupMs;
  const untilMs = fromMs + load.measuredMs;
  const latenciesMs: number[] = [];
  const lastKeys: string[] = [];
  let errors = 0;
  await inParallel(load.callers, async (caller) => {
    for (let startMs = performance.now(); startMs < untilMs; ) {
      const key = keys[Math.floor(Math.random() * keys.length)] as string;
      let succeeded = true;
      try {
        if (load.operation === 'put') await target.put(key, value);
        else succeeded = isRight(await target.get(key));
      } catch {
        succeeded = false;
      }
      const endMs = performance.now();
      if (!succeeded) errors++;
      else if (startMs >= fromMs) latenciesMs.push(endMs - startMs);
      lastKeys[caller] = key;
      startMs = endMs;
    }
  });
  for (const key of lastKeys.slice(0, READ_BACK_KEYS))
    if (!isRight(await target.get(key))) errors++;

  const sorted = Float64Array.from(latenciesMs).sort();
  const quantile = (share: number): number => sorted[Math.floor(share * (sorted.length - 1))] ?? 0;
  const opsPerSec = Math.round(sorted.length / (load.measuredMs / 1000));
  return { opsPerSec, p50Ms: quantile(0.5), p99Ms: quantile(0.99), errors };
}
