import { invalidConfig } from '../config/schema.ts';
import { commandAfter } from '../node/writes/proposal.ts';
import { Command, type InternalCommand } from '../protocol/generated/store.ts';
import { MAIN_GROUP } from '../protocol/ids.ts';
import { encode } from '../protocol/protobuf/protobuf.ts';
import { CLUSTER_VERSION } from '../protocol/versions.ts';
import type { Entry } from '../raft/entry.ts';
import { encodeMembership, lastIdOf, type Member, type Membership } from '../raft/membership.ts';
import type { NodeStorage } from '../server/bootstrap.ts';
import type { Identity } from '../storage/data-directory.ts';
import {
  type Chunk,
  type SnapshotHeader,
  writeSnapshot,
} from '../storage/snapshots/snapshot-file.ts';
import type { SnapshotStore } from '../storage/snapshots/snapshot-store.ts';

/** More than a cluster is likely to have written since. It holds even if the clocks are wrong. */
const DEFAULT_REVISION_RAISE = 1_000_000_000;
/** Revisions must stay below 2^53, however often this is done. */
const MAX_REVISION_RAISE = 1_000_000_000_000;

export function checkRaise(by = DEFAULT_REVISION_RAISE): void {
  if (Number.isInteger(by) && by >= 0 && by <= MAX_REVISION_RAISE) return;
  throw invalidConfig(
    `The revision is raised by a whole number from 0 to ${MAX_REVISION_RAISE}, not ${by}`,
  );
}

export function restorationCommands(raiseRevisionBy: number | undefined): InternalCommand[] {
  return [
    { type: 'raiseRevision', by: raiseRevisionBy ?? DEFAULT_REVISION_RAISE },
    { type: 'markRestored', raisesToClock: raiseRevisionBy === undefined },
  ];
}

/** The instant of the old cluster at which the new one begins. */
export type Instant = Pick<SnapshotHeader, 'index' | 'term' | 'membership' | 'takenAtMs'>;

/** Stores the snapshot that a new cluster begins with. */
export async function importSnapshot(
  snapshots: SnapshotStore,
  { clusterId }: Identity,
  { index, term, membership, takenAtMs }: Instant,
  chunks: AsyncIterable<Chunk>,
): Promise<void> {
  const header = { clusterId, group: MAIN_GROUP, index, term, membership, takenAtMs };
  await snapshots.adopt(
    await writeSnapshot(snapshots.files, snapshots.draftPath(), header, chunks),
  );
}

/** Ends the log with the new membership, and counts all of it as committed. */
export async function forceNewCluster(
  { storage }: NodeStorage,
  former: Membership,
  founders: readonly Member[],
  timeMs: number,
  commands: readonly InternalCommand[],
): Promise<void> {
  const log = storage.log(MAIN_GROUP);
  const [index, term] = [log.lastIndex() + 1, (log.term(log.lastIndex()) ?? 0) + 1];
  const members = founders.toSorted((a, b) => a.id - b.id);
  const membership = {
    members,
    voters: members.map(({ id }) => id),
    outgoingVoters: [],
    lastId: lastIdOf(former),
    version: CLUSTER_VERSION,
  };
  const entries: Entry[] = [
    { index, term, kind: 'membership', timeMs: 0, data: encodeMembership(membership) },
  ];
  for (const internal of commands)
    entries.push(commandAfter(entries.at(-1) as Entry, encode(Command, { internal }), timeMs));
  log.append(entries);
  log.noteCommitted(log.lastIndex());
  await log.flush();
}
