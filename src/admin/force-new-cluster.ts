import { invalidConfig } from '../config/schema.ts';
import { commandAfter } from '../node/writes/proposal.ts';
import { Command, type InternalCommand } from '../protocol/generated/store.ts';
import { MAIN_GROUP } from '../protocol/ids.ts';
import { encode } from '../protocol/protobuf/protobuf.ts';
import { CLUSTER_VERSION } from '../protocol/versions.ts';
import type { Entry } from '../raft/entry.ts';
import { encodeMembership, lastIdOf, type Member, type Membership } from '../raft/membership.ts';
import type { NodeStorage } from '../server/bootstrap.ts';
import {
  type Chunk,
  readChunks,
  type Snapshot,
  writeSnapshot,
} from '../storage/snapshots/snapshot-file.ts';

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

export async function importSnapshot(
  { identity, snapshots, storage }: NodeStorage,
  snapshot: Snapshot,
  chunks: AsyncIterable<Chunk> = readChunks(snapshots.files, snapshot.path),
): Promise<void> {
  const { files } = snapshots;
  const header = {
    ...snapshot,
    clusterId: identity.clusterId,
    group: MAIN_GROUP,
    isCheckpoint: undefined,
  };
  await snapshots.adopt(await writeSnapshot(files, snapshots.draftPath(), header, chunks));
  storage.log(MAIN_GROUP).reset({ index: snapshot.index, term: snapshot.term });
}

/** Ends the log with the new membership, and counts all of it as committed. */
export async function forceNewCluster(
  { identity, storage }: NodeStorage,
  former: Membership,
  founders: readonly Member[],
  timeMs: number,
  raiseRevisionBy: number | undefined,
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
  if (identity.application === 'store') {
    const commands: InternalCommand[] = [
      { type: 'raiseRevision', by: raiseRevisionBy ?? DEFAULT_REVISION_RAISE },
      { type: 'markRestored', raisesToClock: raiseRevisionBy === undefined },
    ];
    for (const internal of commands)
      entries.push(commandAfter(entries.at(-1) as Entry, encode(Command, { internal }), timeMs));
  }
  log.append(entries);
  log.noteCommitted(log.lastIndex());
  await log.flush();
}
