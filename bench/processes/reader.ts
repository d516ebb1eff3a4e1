// The client of bench/benchmarks/followers.ts.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Client, type Consistency, connect } from 'keelson/client';
import {
  anyBelow,
  fill,
  inParallel,
  isValueFor,
  keyName,
  storeOf,
  USUAL_LOAD,
  valueFor,
} from '../support/load.ts';
import { serve } from '../support/tasks.ts';

const { callers, keys, valueBytes } = USUAL_LOAD;

let kv: Client;

const tasks = {
  /** In place of the last client. */
  async connect(endpoints: string[], readFrom: 'leader' | 'any'): Promise<void> {
    await kv?.close();
    kv = await connect(endpoints, { timeoutMs: 60_000, readFrom });
  },

  fill: (): Promise<void> => fill(storeOf(kv), USUAL_LOAD),

  /** Gives the gets a second. */
  async read(consistency: Consistency, durationMs: number, putsPerSec: number): Promise<number> {
    const untilMs = performance.now() + durationMs;
    let count = 0;
    const reading = inParallel(callers, async () => {
      for (; performance.now() < untilMs; count++) {
        const number = anyBelow(keys);
        if (!isValueFor(number, valueBytes, await kv.get(keyName(number), { consistency })))
          throw new Error(`The value of ${keyName(number)} is wrong`);
      }
    });
    const writing = async (): Promise<void> => {
      while (performance.now() < untilMs) {
        const number = anyBelow(keys);
        await Promise.all([kv.put(keyName(number), valueFor(number)), sleep(1000 / putsPerSec)]);
      }
    };
    await Promise.all([reading, writing()]);
    return Math.round((1000 * count) / durationMs);
  },
};

export type Tasks = typeof tasks;
serve(tasks);
