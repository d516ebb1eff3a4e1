import { expect, test } from 'vitest';
import { KeelsonError } from '../../src/base/errors.ts';
import { promised } from '../../src/base/reply.ts';
import { Calls } from '../../src/client/calls/calls.ts';
import { silentLogger } from '../../src/platform/logger.ts';
import { ProcessClock } from '../../src/testing/world/process-clock.ts';
import { Timeline } from '../../src/testing/world/timeline.ts';

test.each([{}, { timeoutMs: 300 }])(
  'a write that was always refused is not sent again at its deadline, with %o',
  async (options) => {
    const timeline = new Timeline();
    const clock = new ProcessClock(timeline);
    const refusal = new KeelsonError('CLUSTER_UNAVAILABLE', 'There is no leader');
    const calls = new Calls({
      target: {
        appliedIndex: 0,
        send: (...[, , reply]) => clock.endOfTurn(() => reply.reject(refusal)),
      },
      platform: { clock, random: () => 0.5, logger: silentLogger },
      timeoutMs: 500,
      isWrite: () => true,
      bytesOf: () => 1,
    });
    const write = promised((reply) => calls.start('write', options, reply));
    // The retry and the deadline then come due in the same turn.
    timeline.after(100, () => clock.pause());
    timeline.after(1000, () => clock.resume());
    await expect(timeline.finish(write)).rejects.toMatchObject({ code: 'CLUSTER_UNAVAILABLE' });
  },
);
