// Taking a node's groups off it, before it leaves the cluster.

import { KeelsonError } from '../../base/errors.ts';
import { patiently, type WaitOptions } from '../../base/wait.ts';
import type { NodeId } from '../../protocol/ids.ts';
import type { Directory } from '../directory/directory.ts';
import { type GroupRecord, type ReplicaRecord, replicaOn, votersOf } from '../directory/records.ts';
import type { Registry } from '../directory/registry.ts';

function groupsOn(directory: Directory, node: NodeId): GroupRecord[] {
  return directory.liveGroups.filter((each) => (replicaOn(each, node)?.stage ?? 'gone') !== 'gone');
}

/** Resolves once the order is recorded. The moves follow by themselves. */
export async function orderDrain(
  registry: Registry,
  node: NodeId,
  isDraining: boolean,
  options: WaitOptions = {},
): Promise<void> {
  await registry.refresh(options);
  const { directory, nodes } = registry;
  registry.nodeOf(node);
  if (directory.draining.has(node) === isDraining) return;
  const left = nodes.filter(({ id }) => id !== node && !directory.draining.has(id)).length;
  const needed = Math.max(1, ...groupsOn(directory, node).map(({ size }) => size));
  if (isDraining && left < needed) {
    const problem = `Groups on node ${node} need ${needed} nodes, and ${left} would be left`;
    throw new KeelsonError('UNSAFE_CHANGE', `${problem}; add a node first`);
  }
  await registry.propose({ type: 'drain', node, isDraining }, options);
}

/** Resolves once the node holds nothing. */
export async function drain(registry: Registry, node: NodeId, options: WaitOptions): Promise<void> {
  const { directory } = registry;
  await orderDrain(registry, node, true, options);
  const isOver = (): boolean =>
    groupsOn(directory, node).length === 0 || !directory.draining.has(node);
  await registry.until(isOver, `node ${node} still holds groups`, patiently(options));
  if (groupsOn(directory, node).length > 0)
    throw new KeelsonError(
      'ABORTED',
      'The drain was cancelled before all groups had left the node',
    );
}

/** A node that is down can be removed as it is, if its groups have a majority without it. */
export function objectToRemoval(
  registry: Registry,
  shards: number,
  node: NodeId,
): KeelsonError | undefined {
  const { directory, group, nodes } = registry;
  // An entry that is not applied yet may give the node a replica.
  if (directory.shards < shards || group.appliedIndex < group.status().lastIndex) {
    return new KeelsonError('CLUSTER_UNAVAILABLE', `It is not known yet what node ${node} holds`);
  }
  const isLive = (voter: NodeId): boolean =>
    voter !== node && registry.node.hasVotes(voter) && nodes.some(({ id }) => id === voter);
  // A replica that is on its way in or out may have a vote, but cannot be counted on.
  const isLeftWhole = (record: GroupRecord): boolean =>
    votersOf(record).filter(isLive).length > record.replicas.filter(mayVote).length / 2;
  const held = groupsOn(directory, node);
  const needy = registry.isUp(node) ? held[0] : held.find((record) => !isLeftWhole(record));
  if (!needy) return undefined;
  const problem = registry.isUp(node)
    ? `Node ${node} holds ${held.length} groups; drain it first`
    : `Without node ${node}, group ${needy.name} would have no live majority`;
  return new KeelsonError('UNSAFE_CHANGE', problem);
}

function mayVote({ stage }: ReplicaRecord): boolean {
  return stage === 'learning' || stage === 'voting' || stage === 'leaving';
}
