import { KeelsonError } from '../../base/errors.ts';
import type { WaitOptions } from '../../base/wait.ts';
import { type Clock, sleep } from '../../platform/clock.ts';
import { withDeadline } from '../../platform/deadline.ts';
import type { Leader } from '../../protocol/node-status.ts';
import type { AnyGroup } from '../group.ts';

const ADMISSION_POLL_MS = 10;

/**
 * Resolves with the leader once it has committed in its term, this node has caught up, and it has
 * any vote that it had before. So it is then safe to restart the next node.
 */
export function waitReady(group: AnyGroup, clock: Clock, options: WaitOptions): Promise<Leader> {
  const timedOut = (timeoutMs: number): KeelsonError => {
    const behind = group.isAdmitted
      ? 'this node has not caught up with the leader'
      : 'this node has not caught up, or has not been promoted to a voter yet';
    const reason = group.leader.state ? behind : 'there is no leader; a majority may be down';
    return new KeelsonError('CLUSTER_UNAVAILABLE', `Not ready within ${timeoutMs} ms: ${reason}`);
  };

  return withDeadline(clock, options, timedOut, async (signal) => {
    for await (const leader of group.leader.follow(signal)) {
      while (leader && leader === group.leader.state && !signal.aborted) {
        if (!group.isAdmitted) await sleep(clock, ADMISSION_POLL_MS);
        else if ((await hasCaughtUp(group)) && group.isAdmitted && leader === group.leader.state)
          return leader;
      }
    }
    throw group.stopReason;
  });
}

function hasCaughtUp(group: AnyGroup): Promise<boolean> {
  return new Promise((resolve) => {
    group.catchUp({ resolve: () => resolve(true), reject: () => resolve(false) });
  });
}
