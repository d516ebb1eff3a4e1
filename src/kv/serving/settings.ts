import type { Logger } from '../../platform/logger.ts';
import { HEAP_BYTES, MEMORY_BYTES, withinMemory } from '../../platform/memory.ts';
import type { Configure } from '../../protocol/generated/store.ts';
import type { StoreOptions } from '../options.ts';
import type { Keys } from '../state/keys.ts';
import { INITIAL_SETTINGS } from '../state/state.ts';
import type { Store } from '../store.ts';

const MIB = 1024 * 1024;
/** What Node and a busy node need with an empty store. */
const BASE_BYTES = 160 * MIB;
const QUOTA_BYTES = { least: 8 * MIB, most: 8192 * MIB, onDisk: 65_536 * MIB };
export const DEFAULT_HISTORY_BYTES: number = withinMemory(INITIAL_SETTINGS.historyBytes, 64);

/** A node holds two states while it installs a snapshot, and keeps old values while it takes one. */
export function quotaFor(memoryBytes: number): number {
  const share = Math.floor((memoryBytes - BASE_BYTES) / 4);
  return Math.max(QUOTA_BYTES.least, Math.min(QUOTA_BYTES.most, share));
}

/** A member of release 0.1.0 could not apply the command that ages the history. */
export function historyMsFor({ historyMs }: StoreOptions, version: number): number | undefined {
  return version > 1 ? historyMs : undefined;
}

/** What a leader with these options puts in force. `version` is its group's. */
export function settingsFor(options: StoreOptions, store: Store, version: number): Configure {
  const shareOf = (bytes: number): number => Math.ceil(bytes / (options.shares?.() ?? 1));
  const usualBytes = historyMsFor(options, version) === undefined ? DEFAULT_HISTORY_BYTES : 0;
  const historyBytes = options.autoCompaction ? shareOf(options.historyBytes ?? usualBytes) : 0;
  if (options.quotaBytes !== undefined)
    return { historyBytes, quotaBytes: shareOf(options.quotaBytes) };
  // At version 1 a member may be of release 0.1.0, which holds the store on its heap.
  const ceiling = version > 1 ? Infinity : Math.min(INITIAL_SETTINGS.quotaBytes, HEAP_BYTES / 4);
  const room = options.keysOnDisk ? QUOTA_BYTES.onDisk : quotaFor(MEMORY_BYTES);
  const quotaBytes = shareOf(Math.min(ceiling, room));
  // A default never takes away room that a store is using, or is about to.
  const inUse = 2 * store.totals.dataBytes > quotaBytes ? store.state.settings.quotaBytes : 0;
  return { historyBytes, quotaBytes: Math.max(quotaBytes, inUse) };
}

/** The quota is the leader's, which may have more room. So a node that has too little says so, and again as the keys grow. */
export function roomCheck(
  options: StoreOptions,
  logger: Logger,
  memoryBytes: number = MEMORY_BYTES,
): (keys: Pick<Keys, 'bytes'>) => void {
  // A node that runs on its own default has not outgrown its memory when it is full.
  let warnAtBytes = options.keysOnDisk
    ? Infinity
    : 1.1 * Math.max(QUOTA_BYTES.least, (memoryBytes - BASE_BYTES) / 4);
  return ({ bytes }) => {
    const dataBytes = bytes * (options.shares?.() ?? 1);
    if (dataBytes <= warnAtBytes) return;
    warnAtBytes = 1.25 * dataBytes;
    const problem = 'the store is too large for this node, which may run out of memory';
    logger.warn({ dataBytes, memoryBytes }, `${problem}; give it more, or set keysOnDisk`);
  };
}
