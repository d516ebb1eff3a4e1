// From a node's settings to the options of its Raft groups.

import { DEFAULT_GROUP_OPTIONS, type GroupOptions } from '../node/options.ts';
import { checkpointPolicy, type SnapshotPolicy, snapshotPolicy } from '../node/snapshots/policy.ts';
import type { Settings } from './schema.ts';

const PLACED_SNAPSHOT_BYTES = 16 * 1024 * 1024;

export function groupOptionsOf(
  settings: Settings,
  usual: SnapshotPolicy = DEFAULT_GROUP_OPTIONS.snapshotPolicy,
): GroupOptions {
  const { snapshotAfterBytes: bytes, snapshotAfterMs: ms } = settings;
  const bySize =
    bytes === undefined
      ? settings.keysOnDisk
        ? checkpointPolicy
        : usual
      : snapshotPolicy.bySize(bytes);
  const builtIn =
    ms === undefined ? bySize : snapshotPolicy.eitherOf(bySize, snapshotPolicy.byTime(ms));
  return {
    ...DEFAULT_GROUP_OPTIONS,
    ...settings,
    snapshotPolicy: settings.snapshotPolicy ?? builtIn,
  };
}

/** Where one of many groups differs from the first. Each has a log of its own, so each holds less. */
export function placedOptionsOf(settings: Settings): Partial<GroupOptions> {
  const policy = groupOptionsOf(settings, snapshotPolicy.scaled(PLACED_SNAPSHOT_BYTES));
  return { snapshotPolicy: policy.snapshotPolicy };
}
