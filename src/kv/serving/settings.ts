import { HEAP_BYTES, MEMORY_BYTES } from '../../platform/memory.ts';
import type { Configure } from '../../protocol/generated/store.ts';
import type { StoreOptions } from '../options.ts';
import { INITIAL_SETTINGS } from '../state/state.ts';
import type { Store } from '../store.ts';

const MIB = 1024 * 1024;
/** What Node and a busy node need with an empty store. */
const BASE_BYTES = 160 * MIB;
const QUOTA_BYTES = { least: 8 * MIB, most: 8192 * MIB };

/** A node holds two states while it installs a snapshot, and keeps old values while it takes one. */
export function quotaFor(memoryBytes: number): number {
  const share = Math.floor((memoryBytes - BASE_BYTES) / 4);
  return Math.max(QUOTA_BYTES.least, Math.min(QUOTA_BYTES.most, share));
}

/** What a leader with these options puts in force. `version` is its group's. */
export function settingsFor(options: StoreOptions, store: Store, version: number): Configure {
  const shareOf = (bytes: number): number => Math.ceil(bytes / (options.shares?.() ?? 1));
  const historyBytes = options.autoCompaction ? shareOf(options.historyBytes) : 0;
  if (options.quotaBytes !== undefined)
    return { historyBytes, quotaBytes: shareOf(options.quotaBytes) };
  // At version 1 a member may be of release 0.1.0, which holds the store on its heap.
  const ceiling = version > 1 ? Infinity : Math.min(INITIAL_SETTINGS.quotaBytes, HEAP_BYTES / 4);
  const quotaBytes = shareOf(Math.min(ceiling, quotaFor(MEMORY_BYTES)));
  // A default never takes away room that a store is using, or is about to.
  const inUse = 2 * store.totals.dataBytes > quotaBytes ? store.state.settings.quotaBytes : 0;
  return { historyBytes, quotaBytes: Math.max(quotaBytes, inUse) };
}
