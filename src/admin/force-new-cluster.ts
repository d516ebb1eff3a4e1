import { invalidConfig } from '../config/schema.ts';
import { MAIN_GROUP } from '../node/node.ts';
import { encodeProposal } from '../node/writes/proposal.ts';
import { Command } from '../protocol/generated/store.ts';
import { encode } from '../protocol/protobuf/protobuf.ts';
import type { Entry } from '../raft/entry.ts';
import { encodeMembership, lastIdOf, type Member, type Membership } from '../raft/membership.ts';
import type { NodeStorage } from '../server/bootstrap.ts';
import { readChunks, type Snapshot, writeSnapshot } from '../storage/snapshots/snapshot-file.ts';

/** More than a cluster is likely to have written since, so that no revision or token comes twice. */
export const DEFAULT_REVISION_RAISE = 1_000_000_000;
/** Revisions must stay below 2^53, however often this is done. */
const MAX_REVISION_RAISE = 1_000_000_000_000;

export function checkRaise(by: number): void {
  if (Number.isInteger(by) && by >= 0 && by <= MAX_REVISION_RAISE) return;
  throw invalidConfig(
    `The revision is raised by a whole number from 0 to ${MAX_REVISION_RAISE}, not ${by}`,
  );
}

export async function importSnapshot(
  { identity, snapshots, storage }: NodeStorage,
  snapshot: Snapshot,
): Promise<void> {
  const { files } = snapshots;
  const header = { ...snapshot, clusterId: identity.clusterId, group: MAIN_GROUP };
  await snapshots.adopt(
    await writeSnapshot(files, snapshots.draftPath(), header, readChunks(files, snapshot.path)),
  );
  storage.log(MAIN_GROUP).reset({ index: snapshot.index, term: snapshot.term });
}

/** Ends the log with the new membership, and counts all of it as committed. */
export async function forceNewCluster(
  { identity, storage }: NodeStorage,
  former: Membership,
  founders: readonly Member[],
  timeMs: number,
  raiseRevisionBy: number,
): Promise<void> {
  const log = storage.log(MAIN_GROUP);
  const [index, term] = [log.lastIndex() + 1, (log.term(log.lastIndex()) ?? 0) + 1];
  const members = founders.toSorted((a, b) => a.id - b.id);
  const membership = {
    members,
    voters: members.map(({ id }) => id),
    outgoingVoters: [],
    lastId: lastIdOf(former),
  };
  const entries: Entry[] = [
    { index, term, kind: 'membership', timeMs: 0, data: encodeMembership(membership) },
  ];
  if (identity.application === 'store') {
    const id = {
      client: `refounding-${identity.clusterId}`,
      sequence: 1,
      oldestPending: 1,
      sinceIndex: index,
    };
    const command = encode(Command, { internal: { type: 'raiseRevision', by: raiseRevisionBy } });
    entries.push({
      index: index + 1,
      term,
      kind: 'command',
      timeMs,
      data: encodeProposal(id, command),
    });
  }
  log.append(entries);
  log.noteCommitted(log.lastIndex());
  await log.flush();
}
