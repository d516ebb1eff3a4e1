import type { FileSystem } from '../../platform/files/file-system.ts';

/** A database is three files: its name with each of these endings. */
export const ENDINGS = ['.mdb', '.mdb-lock', '.mdb-size'] as const;
export const KEYS_FILE = /^(?<name>(?<group>\d+)-\d+)\.mdb(-lock|-size)?$/;

/** Each character of a key stands for one byte. */
export type Row<Value = Buffer> = readonly [key: string, value: Value];

export interface ReadableRows {
  /** The value is good only until the next read. */
  get(key: string): Buffer | undefined;
  /** From `start` up to but not including `end`. Nothing may be changed until the loop has ended. */
  scan(start: string, end: string, isReversed: boolean): Iterable<Row>;
}

/** What a store on disk needs of a database: LMDB, or the simulator's. */
export interface KeyDatabase extends ReadableRows {
  /** All or nothing. They are flushed, and can be read, when it resolves. `null` removes a row. */
  write(rows: ReadonlyMap<string, Buffer | null>): Promise<void>;
  close(): Promise<void>;
}

/** Creates the file if there is none. */
export type OpenKeyDatabase = (files: FileSystem, path: string) => Promise<KeyDatabase>;
