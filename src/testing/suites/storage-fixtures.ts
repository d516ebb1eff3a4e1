import assert from 'node:assert/strict';
import type { Entry } from '../../raft/entry.ts';
import type { LogStore, StorageEngine } from '../../storage/storage-engine.ts';

/** One new, empty place for an engine's data. */
export interface StorageSubject {
  /** Opens an engine there. A durable one is opened again after a close or a crash. */
  open(): Promise<StorageEngine>;
  /** Ends the open engine with no chance to flush, and loses what a power cut would. */
  crash?(): Promise<void>;
  /** Called last, to remove the data. */
  dispose?(): Promise<void>;
}

/** What a check has to work with. */
export interface CheckContext {
  readonly engine: StorageEngine;
  /** The log of group 0. */
  readonly log: LogStore;
  /** Ends the engine, by a close or a crash, and opens the same data again. */
  restart(): Promise<StorageEngine>;
}

export type Checks = Readonly<Record<string, (context: CheckContext) => Promise<void>>>;

/** The entries `from` through `through`. Their data differs by index and by term. */
export function entries(from: number, through: number, term = 1, dataBytes = 16): Entry[] {
  return Array.from({ length: through - from + 1 }, (_, offset) => {
    const index = from + offset;
    const data = Buffer.alloc(dataBytes, `${index}/${term};`);
    return { index, term, kind: 'command', timeMs: 1_900_000_000_000 + index, data };
  });
}

/** An engine may give back any kind of Uint8Array. */
export function assertEntries(
  actual: readonly (Entry | undefined)[],
  expected: readonly Entry[],
): void {
  assert.equal(actual.length, expected.length, `${actual.length} entries, not ${expected.length}`);
  const plain = ({ index, term, kind, timeMs, data }: Entry): object => {
    return { index, term, kind, timeMs, data: Buffer.from(data) };
  };
  for (const [slot, entry] of expected.entries()) {
    const found = actual[slot];
    assert.deepEqual(found && plain(found), plain(entry));
  }
}

/** The log holds exactly `expected`, after an entry at `base`. */
export async function assertLog(
  log: LogStore,
  expected: readonly Entry[],
  base = { index: 0, term: 0 },
): Promise<void> {
  const lastIndex = base.index + expected.length;
  assert.deepEqual(
    { firstIndex: log.firstIndex(), lastIndex: log.lastIndex() },
    { firstIndex: base.index + 1, lastIndex },
  );
  for (const { index, term } of [base, ...expected]) {
    assert.equal(log.term(index), term, `entry ${index} has term ${log.term(index)}, not ${term}`);
  }
  for (const index of [base.index - 1, lastIndex + 1]) {
    assert.equal(log.term(index), undefined, `entry ${index} is not held, yet has a term`);
  }
  for (const index of [base.index, lastIndex + 1]) {
    assert.equal(await log.entry(index), undefined, `entry ${index} is not held, yet is given`);
  }
  assertEntries(await log.range(base.index + 1, lastIndex + 10, Infinity), expected);
  if (expected.length > 0) assertEntries([await log.entry(lastIndex)], expected.slice(-1));
}
