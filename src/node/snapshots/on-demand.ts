// The snapshots that an operator asks for: to purge the log, or as a backup.

import { toKeelsonError } from '../../base/errors.ts';
import { promised } from '../../base/reply.ts';
import type { BackupRequest } from '../../protocol/generated/keelson_cluster.ts';
import { MAIN_GROUP } from '../../protocol/ids.ts';
import type { TakenSnapshot } from '../../protocol/node-status.ts';
import type { Snapshot } from '../../storage/snapshots/snapshot-file.ts';
import type { AnyGroup } from '../group.ts';
import type { Piece } from './pinned-snapshots.ts';

/** Each holds a frozen view of its state, and a file. */
const AT_ONCE = 4;

/** Snapshots all the groups of a node. One that moves away, or still waits for its state, is passed over. */
export async function snapshotAll(groups: readonly AnyGroup[]): Promise<TakenSnapshot> {
  const taken = { index: 0, bytes: 0, groups: 0 };
  const waiting = groups.values();
  const work = async (): Promise<void> => {
    for (const group of waiting) {
      try {
        const { index, bytes } = await snapshotNow(group);
        if (group.id === MAIN_GROUP) taken.index = index;
        taken.bytes += bytes;
        taken.groups++;
      } catch (error) {
        const failure = toKeelsonError(error);
        const mayPass = ['LEADER_CHANGED', 'CLUSTER_UNAVAILABLE'].includes(failure.code);
        if (group.id === MAIN_GROUP || !mayPass) throw failure;
      }
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, work));
  return taken;
}

/** Reads a piece of a snapshot. A new one holds every write acknowledged so far, unless it may be stale. */
export async function readBackupPiece(
  group: AnyGroup,
  { fingerprint, offset, allowsStale }: BackupRequest,
  maxBytes?: number,
): Promise<Piece> {
  if (fingerprint === 0 && !allowsStale) await promised<void>((reply) => group.catchUp(reply));
  if (group.stopReason) throw group.stopReason;
  const reading = group.snapshots.readForBackup({ fingerprint, offset }, maxBytes);
  // Only a group that is awake lets go of the file.
  return reading.finally(() => group.wake());
}

/** Takes a snapshot, and purges the log behind it. A stop meanwhile is the reason for any failure. */
async function snapshotNow(group: AnyGroup): Promise<Snapshot> {
  const checkRunning = (): void => {
    if (group.stopReason) throw group.stopReason;
  };
  checkRunning();
  return group.snapshots.snapshotter.takeAndPurge().finally(checkRunning);
}
