// The parts of the package `lmdb` that are used, so that Keelson's own types do not need it installed.
import { loadPackage } from './database.ts';

interface Range<Key> {
  readonly start: Key;
  readonly end: Key;
  readonly reverse?: boolean;
  readonly exclusiveStart?: boolean;
  readonly inclusiveEnd?: boolean;
}

export interface Lmdb<Key> {
  /** The size of the value that was last read. */
  readonly lastSize: number;
  /** Gives a buffer that the next read uses again, and that may be longer than the value. */
  getBinaryFast(key: Key): Uint8Array | undefined;
  getRange(range: Range<Key>): Iterable<{ key: Key; value: Buffer }>;
  resetReadTxn(): void;
  /** It reads only the file's header. */
  getStats(): { readonly lastPageNumber: number; readonly pageSize: number };
  batch(fill: () => void): Promise<unknown>;
  put(key: Key, value: Buffer): unknown;
  remove(key: Key): unknown;
  close(): Promise<void>;
}

/** `user` names what needs the package, for the error that says how to install it. */
export async function loadLmdb(user: string): Promise<<Key>(options: object) => Lmdb<Key>> {
  const { open } = await loadPackage<{ open<Key>(options: object): Lmdb<Key> }>('lmdb', '3', user);
  return (options) =>
    open({
      ...options,
      // By default a commit is reported first and flushed afterwards.
      overlappingSync: false,
      // Its own batches have a promise that nobody can catch, so a failed commit would end the host.
      eventTurnBatching: false,
    });
}

/** One transaction. A key with no value is removed. */
export async function writeRows<Key>(
  lmdb: Lmdb<Key>,
  rows: Iterable<readonly [key: Key, value?: Buffer | null]>,
): Promise<void> {
  try {
    await lmdb.batch(() => {
      for (const [key, value] of rows) {
        if (value) lmdb.put(key, value);
        else lmdb.remove(key);
      }
    });
  } catch (error) {
    // The reason comes as a second rejected promise.
    await (error as { commitError?: Promise<never> }).commitError;
    throw error;
  }
}
