import { invariant, KeelsonError } from '../base/errors.ts';
import type { Platform } from '../platform/platform.ts';
import type { GroupId } from '../protocol/ids.ts';
import type { RestoredLog } from '../raft/log.ts';
import {
  foundingEntry,
  type LoggedMembership,
  type Member,
  membershipIn,
} from '../raft/membership.ts';
import { TermRuns } from '../raft/term-runs.ts';
import {
  readChunks,
  readHeader,
  type Snapshot,
  type SnapshotHeader,
  verifySnapshot,
} from '../storage/snapshots/snapshot-file.ts';
import type { SnapshotStore } from '../storage/snapshots/snapshot-store.ts';
import type { LogStore } from '../storage/storage-engine.ts';
import { nextTurn, readChunk } from './apply/log-reading.ts';
import type { Replica } from './apply/replica.ts';
import { commandAfter } from './writes/proposal.ts';

export interface Stored {
  readonly group: GroupId;
  readonly clusterId: string;
  readonly log: LogStore;
  readonly snapshots: SnapshotStore;
  readonly platform: Platform;
}

export interface Recovered {
  readonly log: RestoredLog;
  /** The snapshot that the replica began from. */
  readonly snapshot: Snapshot | undefined;
}

/** Begins the log of a new group, as each of its founders does. */
export async function foundGroup(
  log: LogStore,
  founders: readonly Member[],
  version = 1,
  command?: Uint8Array,
): Promise<void> {
  const first = foundingEntry(founders, version);
  log.append(command ? [first, commandAfter(first, command, 0)] : [first]);
  log.noteCommitted(log.lastIndex());
  await log.flush();
}

/**
 * Restores the newest snapshot that is whole, applies what is known to be committed, and describes
 * the log for the core. With no such snapshot the replica stays empty until a peer sends one.
 */
export async function recover<Result>(
  stored: Stored,
  replica: Replica<Result>,
): Promise<Recovered> {
  const { log, snapshots, platform } = stored;
  const { snapshot, newest, damage } = await chooseSnapshot(stored);
  const baseIndex = log.firstIndex() - 1;
  const hasState = snapshot !== undefined || baseIndex === 0;
  const start = hasState ? snapshot : newest;
  const lost = (): KeelsonError =>
    damage ??
    new KeelsonError('DATA_CORRUPTION', `No snapshot holds the entries through ${baseIndex}`);
  if (!hasState && (!start || start.index < baseIndex)) throw lost();
  if (snapshot) {
    const chunks = readChunks(snapshots.files, snapshot.path);
    await replica.restore(snapshot, chunks, replica.persistedIndex >= snapshot.index);
  }

  const lastIndex = log.lastIndex();
  // The first entry is the founding one, whether or not the note on it was stored.
  log.noteCommitted(1);
  const commitIndex = log.committedIndex();
  const memberships: LoggedMembership[] = [start?.membership ?? replica.membership];
  for (let index = (start?.index ?? 0) + 1; index <= lastIndex; await nextTurn(platform.clock)) {
    const entries = await readChunk(log, index, lastIndex);
    for (const entry of entries)
      if (entry.kind === 'membership') memberships.push(membershipIn(entry));
    if (hasState) await replica.apply(entries.filter((entry) => entry.index <= commitIndex));
    index += entries.length;
  }

  const uncommittedMemberships = memberships.filter(({ index }) => index > commitIndex);
  const committedMembership = memberships.at(
    -1 - uncommittedMemberships.length,
  ) as LoggedMembership;
  // Only a peer could send the state.
  if (!hasState && (memberships.at(-1) as LoggedMembership).membership.members.length < 2)
    throw lost();
  return {
    log: { terms: termsOf(log), commitIndex, committedMembership, uncommittedMemberships },
    snapshot,
  };
}

interface Choice {
  snapshot?: Snapshot;
  /** The newest header that can be read, even if the rest of its file cannot. */
  newest?: SnapshotHeader;
  damage?: KeelsonError;
}

export async function chooseSnapshot(stored: Stored): Promise<Choice> {
  const { clusterId, group, log, platform, snapshots } = stored;
  const choice: Choice = {};
  for (const { index, path } of snapshots.list(group)) {
    if (index < log.firstIndex() - 1) break;
    try {
      const header = await readHeader(snapshots.files, path);
      if (header.clusterId !== clusterId || header.group !== group || header.index !== index) {
        throw new KeelsonError('DIRECTORY_MISMATCH', `${path} is a snapshot of another log`);
      }
      choice.newest ??= header;
      await alignLog(log, header);
      return { ...choice, snapshot: await verifySnapshot(snapshots.files, path) };
    } catch (error) {
      const isDamage = error instanceof KeelsonError && error.code === 'DATA_CORRUPTION';
      // Past the end of the log, the file may be the only record of entries that we acknowledged.
      if (!isDamage || index > log.lastIndex()) throw error;
      platform.logger.warn({ file: path, error: error.message }, 'a snapshot is damaged');
      choice.damage ??= error;
    }
  }
  return choice;
}

/** A crash can fall between storing a snapshot and resetting the log that it replaces. */
async function alignLog(log: LogStore, { index, term }: SnapshotHeader): Promise<void> {
  if (log.term(index) === term) {
    log.noteCommitted(index);
  } else {
    log.reset({ index, term });
    await log.flush();
  }
}

function termsOf(log: LogStore): TermRuns {
  return TermRuns.of(log.firstIndex() - 1, log.lastIndex(), (index) => {
    const term = log.term(index);
    invariant(term !== undefined, 'the log knows the term of each of its entries');
    return term;
  });
}
