// For tests of real nodes on real sockets, which would otherwise wait out elections, leases and polls.
import { beforeAll } from 'vitest';
import { systemClock } from '../../src/platform/clock.ts';
import { startCluster } from './scratch.ts';

/** At most one step is taken in a turn of the event loop, so messages keep up however busy the machine is. */
const STEP_MS = 20;

const real = { ...systemClock };
const pending = new Set();
let [skippedMs, waiters, stepper] = [0, 0, undefined];

const skipping = {
  monotonicMs: () => real.monotonicMs() + skippedMs,
  after(delayMs, callback) {
    const fire = () => {
      timer.cancel();
      callback();
    };
    const timer = {
      dueAtMs: skipping.monotonicMs() + delayMs,
      arm(leftMs) {
        timer.armed?.cancel();
        timer.armed = real.after(Math.max(0, leftMs), fire);
      },
      cancel() {
        pending.delete(timer);
        timer.armed.cancel();
      },
    };
    pending.add(timer);
    timer.arm(delayMs);
    return timer;
  },
};

/** Lets the tests of a file use `fastForward`. At all other times the clock runs as usual. */
export function useFastForward() {
  beforeAll(() => {
    Object.assign(systemClock, skipping);
    return () => {
      Object.assign(systemClock, real);
      clearInterval(stepper);
      pending.clear();
      [skippedMs, waiters] = [0, 0];
    };
  });
}

/** Until `work` settles, time passes about ten times as fast for Keelson, unless the disk is busy. */
export async function fastForward(work) {
  if (systemClock.after !== skipping.after) throw new Error('Call useFastForward() first');
  if (waiters++ === 0) stepper = setInterval(step, 1);
  try {
    return await work;
  } finally {
    if (--waiters === 0) clearInterval(stepper);
  }
}

function step() {
  if (process.getActiveResourcesInfo().some((kind) => /^(FS|Close)Req/.test(kind))) return;
  const beforeMs = skipping.monotonicMs();
  skippedMs += STEP_MS;
  // One that was due already would only be put off.
  for (const timer of pending)
    if (timer.dueAtMs > beforeMs) timer.arm(timer.dueAtMs - beforeMs - STEP_MS);
}

/** A local cluster with the usual timeouts, whose first election is not waited out. */
export const quickCluster = (options) => fastForward(startCluster(options));
