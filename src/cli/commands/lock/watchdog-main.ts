// A process beside `keelson lock`, which ends the command when `keelson` cannot: it has been
// killed, or is stopped and no longer renews the lock.
import { SIGNALS } from '../../shutdown.ts';
import { Job, type JobIdentity, monotonicMs } from './job.ts';

const GIVE_UP_MS = 10_000;

/** Each replaces the last. */
export interface Order {
  readonly job: JobIdentity;
  /** When to end the job, unless a later order comes. */
  readonly endAtMs: number;
  /** From SIGTERM to SIGKILL. */
  readonly graceMs: number;
}

let order: Order | undefined;
let timer: NodeJS.Timeout | undefined;
let isEnding = false;

function end(): void {
  clearTimeout(timer);
  if (!order || isEnding) return;
  isEnding = true;
  const killAtMs = monotonicMs() + order.graceMs;
  void new Job(order.job).end(
    () => killAtMs,
    () => monotonicMs() > killAtMs + GIVE_UP_MS,
  );
}

/** If this process was the one held up, a later order waits to be read. */
function endIfDue(): void {
  setImmediate(() => {
    if (order && monotonicMs() >= order.endAtMs) end();
    else schedule();
  });
}

function schedule(): void {
  clearTimeout(timer);
  if (order && !isEnding)
    timer = setTimeout(endIfDue, Math.min(Math.max(1, order.endAtMs - monotonicMs()), 2 ** 30));
}

// A supervisor may signal every process of a service, and send SIGKILL only to the main one.
for (const signal of SIGNALS) process.on(signal, () => {});
process.on('message', (next: Order) => {
  order = next;
  schedule();
});
process.on('disconnect', end);
process.send?.('ready', () => {});
