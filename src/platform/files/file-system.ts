/**
 * The file operations that storage needs. The simulator supplies its own.
 *
 * Every method fails with a `KeelsonError` that names the path: `DISK_FULL` when there is no room,
 * otherwise `STORAGE_IO_ERROR`. No change is durable until it is flushed: a file's contents by
 * `File.flush`, and the creation, renaming or removal of a name by `flushDirectory`.
 */
export interface FileSystem {
  /** Creates the directory and any missing parents, durably. It may exist already. */
  makeDirectory(path: string): Promise<void>;
  /** The names in a directory, sorted. */
  list(directory: string): Promise<string[]>;
  /** Creates an empty file for reading and writing, in place of any of that name. */
  create(path: string): Promise<File>;
  open(path: string, access: 'read' | 'write'): Promise<File>;
  rename(from: string, to: string): Promise<void>;
  /** Removes a file. It may be gone already. */
  remove(path: string): Promise<void>;
  flushDirectory(path: string): Promise<void>;
  /** Takes the directory for this process, or fails with `DIRECTORY_IN_USE`. */
  lockDirectory(path: string): Promise<DirectoryLock>;
}

export interface File {
  size(): Promise<number>;
  /** Gives fewer bytes than asked for only at the end of the file. */
  read(offset: number, length: number): Promise<Buffer>;
  /** Writes all of `data`, or fails. */
  write(offset: number, data: Uint8Array): Promise<void>;
  truncate(size: number): Promise<void>;
  flush(): Promise<void>;
  close(): Promise<void>;
}

/** Held until it is released or its process dies. */
export interface DirectoryLock {
  release(): Promise<void>;
}
