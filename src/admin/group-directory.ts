// The directory of groups that a restored or recovered cluster begins with. Each founder arrives at the same.

import { chunksOf } from '../node/snapshots/contents.ts';
import { MAIN_GROUP, type NodeId } from '../protocol/ids.ts';
import type { Directory } from '../shard/directory/directory.ts';
import { type GroupRecord, Tally, votersOf } from '../shard/directory/records.ts';
import type { Chunk, Snapshot } from '../storage/snapshots/snapshot-file.ts';
import { draftSnapshot, type Instant, type NewSnapshots } from './force-new-cluster.ts';

/** A group, and the nodes that hold it from the start. */
export interface Placed extends Pick<GroupRecord, 'id' | 'name' | 'size' | 'isPinned'> {
  readonly nodes: readonly NodeId[];
  /** See `ReplicaRecord.admittedIndex`. */
  readonly admittedIndex: number;
}

export type Unplaced = Pick<GroupRecord, 'id' | 'name' | 'size' | 'isPinned' | 'replicas'>;

/** Spreads groups evenly. One that was placed by hand stays where it was, if all those nodes are there. */
export function placeAfresh(groups: readonly Unplaced[], nodes: readonly NodeId[]): Placed[] {
  const load = new Tally();
  return groups.map((group) => {
    const pinned = group.isPinned ? votersOf(group) : [];
    const isPinned = pinned.length > 0 && pinned.every((node) => nodes.includes(node));
    const chosen = isPinned ? pinned : load.sort(nodes).slice(0, group.size);
    for (const node of chosen) load.add(node, 1);
    const { id, name, size } = group;
    return { id, name, size, isPinned, nodes: chosen, admittedIndex: 0 };
  });
}

/** Puts these groups in place of the old ones, and writes the snapshot of group 0. */
export function draftDirectory(
  place: NewSnapshots,
  instant: Instant,
  directory: Directory,
  groups: readonly Placed[],
  shards: number,
): Promise<Snapshot> {
  const leaders = new Tally();
  const records = groups.map(({ id, name, size, isPinned, nodes, admittedIndex }): GroupRecord => {
    const leaderId = leaders.sort(nodes)[0] as NodeId;
    leaders.add(leaderId, 1);
    const replicas = nodes
      .toSorted((a, b) => a - b)
      .map((node) => ({ node, ticket: instant.index, stage: 'voting', admittedIndex }) as const);
    // With founders, nodes that had lost their data would found the group again, empty.
    return { id, name, founders: [], size, isPinned, leaderId, replicas, isRemoved: false };
  });
  directory.replaceGroups(records, shards);
  async function* chunks(): AsyncGenerator<Chunk> {
    for await (const data of chunksOf(directory.snapshot())) yield { section: 'state', data };
  }
  return draftSnapshot(place, MAIN_GROUP, instant, chunks());
}
