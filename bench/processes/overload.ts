// A process that offers servers more puts than they can take.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Client, connect, type KeelsonError } from 'keelson/client';
import { median, quantile } from '../support/figures.ts';
import { keyName, USUAL_LOAD, valueFor } from '../support/load.ts';
import { serve } from '../support/tasks.ts';

const MAX_PER_TURN = 4096;

interface Overload {
  readonly endpoints: string[];
  readonly clientCount: number;
  readonly ratePerSec: number;
  readonly seconds: number;
}

type Outcome = Record<
  'offered' | 'written' | 'refused' | 'failed' | 'medianRefusalMs' | 'p99RefusalMs' | 'elections',
  number
>;

/** Offers puts at a fixed rate, and tells what became of them. */
async function offerPuts({
  endpoints,
  clientCount,
  ratePerSec,
  seconds,
}: Overload): Promise<Outcome> {
  const clients = await Promise.all(Array.from({ length: clientCount }, () => connect(endpoints)));
  const termOf = async (): Promise<number> =>
    (await (clients[0] as Client).cluster.status({ timeoutMs: 30_000 })).term;
  const counts = { offered: 0, written: 0, refused: 0, failed: 0 };
  const refusalsMs: number[] = [];
  const offer = (number: number, sentMs: number): void =>
    void (clients[number % clientCount] as Client)
      .put(keyName(number % USUAL_LOAD.keys), valueFor(number % USUAL_LOAD.keys))
      .then(
        () => counts.written++,
        ({ code }: KeelsonError) => {
          if (code !== 'RATE_LIMITED') counts.failed++;
          else if (counts.refused++ % 16 === 0) refusalsMs.push(performance.now() - sentMs);
        },
      );

  const [firstTerm, startMs] = [await termOf(), performance.now()];
  for (let nowMs = startMs; nowMs - startMs < seconds * 1000; nowMs = performance.now()) {
    const due = Math.min(((nowMs - startMs) * ratePerSec) / 1000, counts.offered + MAX_PER_TURN);
    while (counts.offered < due) offer(counts.offered++, nowMs);
    await nextTurn();
  }
  return {
    ...counts,
    medianRefusalMs: median(refusalsMs),
    p99RefusalMs: quantile(refusalsMs, 0.99),
    elections: (await termOf()) - firstTerm,
  };
}

const tasks = { offerPuts };

export type Tasks = typeof tasks;
serve(tasks);
