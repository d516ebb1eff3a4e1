import { type GroupId, MAIN_GROUP, type NodeId } from '../../protocol/ids.ts';
import type { AnyGroup } from '../group.ts';
import type { NodeContext } from '../node-context.ts';
import { watchPartners } from './quiescence.ts';

/** Below this version of the cluster, a peer may take a node for dead that does not beat in every round. */
const BEATS_ON_REQUEST_VERSION = 2;

/** Gives up on the nodes that are silent. If a round is due, asks for beats from those that sleeping groups rely on. */
export function sendHostBeats(
  { id: self, liveness, time, transport, version }: NodeContext,
  peers: readonly NodeId[],
  groups: ReadonlyMap<GroupId, AnyGroup>,
  hasVotes: () => boolean,
): void {
  liveness.expire();
  if (!liveness.isRoundDue) return;
  if (version.current < BEATS_ON_REQUEST_VERSION) for (const id of peers) liveness.watch(id);
  for (const { isAsleep, leader, membership } of groups.values())
    if (isAsleep) watchPartners(liveness, self, leader.state?.id, membership);
  liveness.beat({
    peers,
    timeMs: time.nowMs(),
    lacksVotes: !hasVotes(),
    send: (to, beat) => transport.send(to, MAIN_GROUP, beat),
  });
}
