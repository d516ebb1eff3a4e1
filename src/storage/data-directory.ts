import { join } from 'node:path';
import type { DirectoryLock, FileSystem } from '../platform/files.ts';
import type { NodeId } from '../raft/entry.ts';
import { Document } from './whole-file.ts';

const IDENTITY_FILE = 'identity';
const VERSION = 1;

/** Whose data a directory holds. */
export interface Identity {
  readonly nodeId: NodeId;
  readonly clusterId: string;
  /** Drawn when the directory is made. It tells a node from a wiped one with the same id. */
  readonly incarnation: string;
  /** The name of the storage engine that wrote it. */
  readonly storage: string;
  /** False until the log has been begun. From then on, a missing log is a loss. */
  readonly hasLog: boolean;
}

/** A node's directory, held against other processes for as long as it is open. */
export class DataDirectory {
  readonly path: string;
  readonly #files: FileSystem;
  readonly #lock: DirectoryLock;
  readonly #identity: Document<Identity>;

  static async open(files: FileSystem, path: string): Promise<DataDirectory> {
    await files.makeDirectory(path);
    return new DataDirectory(files, path, await files.lockDirectory(path));
  }

  private constructor(files: FileSystem, path: string, lock: DirectoryLock) {
    this.path = path;
    this.#files = files;
    this.#lock = lock;
    this.#identity = new Document(files, join(path, IDENTITY_FILE), 'identity', VERSION);
  }

  async holds(name: string): Promise<boolean> {
    return (await this.#files.list(this.path)).includes(name);
  }

  /** Undefined for a new directory. */
  async readIdentity(): Promise<Identity | undefined> {
    if (!(await this.holds(IDENTITY_FILE))) return undefined;
    // A process that was killed may have renamed the file and not flushed that.
    await this.#files.flushDirectory(this.path);
    return this.#identity.read();
  }

  writeIdentity(identity: Identity): Promise<void> {
    return this.#identity.write(identity);
  }

  close(): Promise<void> {
    return this.#lock.release();
  }
}
