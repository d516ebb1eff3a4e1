import { join } from 'node:path';
import { KeelsonError } from '../base/errors.ts';
import type { DirectoryLock, FileSystem } from '../platform/files/file-system.ts';
import type { Platform } from '../platform/platform.ts';
import type { GroupId, NodeId } from '../protocol/ids.ts';
import { type HeldDirectory, holdDirectory } from './directory/held-directory.ts';
import { Document, readWhole, writeWhole } from './whole-file.ts';

export const IDENTITY_FILE = 'identity';
/** Marks all else in a directory as the unfinished work of a restore. In the end it becomes the identity. */
export const RESTORE_MARKER = 'restore.unfinished';
const VERSION = 1;

/** What a node replicates. */
export type Application = 'store' | 'machine' | 'groups' | 'shards';

/** How a message names each. */
export const APPLICATIONS: Record<Application, string> = {
  store: 'a store',
  machine: 'a RaftNode',
  groups: 'a GroupHost',
  shards: 'a sharded store',
};

/** Whose data a directory holds. */
export interface Identity {
  readonly nodeId: NodeId;
  readonly clusterId: string;
  /** Drawn when the directory is made. It tells a node from a wiped one with the same id. */
  readonly incarnation: string;
  readonly application: Application;
  /** The name of the storage engine that wrote it. */
  readonly storage: string;
  /** Picks the folders that are in use. A repair or a recovery moves on to new ones. */
  readonly generation: number;
  /** A committed index at which the node was a member. 0 for a founder. */
  readonly admittedIndex: number;
  /** False until the log has been begun. From then on, a missing log is a loss. */
  readonly hasLog: boolean;

  // Release 0.1.0 writes none of the rest, and passes over it.
  readonly startCount?: number;
  /** A random id for each of the latest starts, oldest first. They tell the directory from a copy of it. */
  readonly runs?: readonly string[];
  readonly peerStarts?: readonly PeerStart[];
  /** The longest that a promise not to vote may have lasted when the node stopped. */
  readonly promiseMs?: number;
  readonly missedIndexes?: MissedIndexes;
}

/** For each group that this founder was behind in before the log named it: see `RaftSetup.missedIndex`. */
export type MissedIndexes = Readonly<Record<GroupId, number>>;

/** The latest start that this node has seen of one of a peer's directories. */
export interface PeerStart {
  readonly id: NodeId;
  readonly incarnation: string;
  readonly startCount: number;
  readonly run: string;
  readonly address: string | undefined;
}

export function logFolderOf({ storage, generation }: Identity): string {
  return generation === 0 ? storage : `${storage}.${generation}`;
}

export function snapshotFolderOf({ generation }: Identity): string {
  return generation === 0 ? 'snapshots' : `snapshots.${generation}`;
}

export function keysFolderOf({ generation }: Identity): string {
  return generation === 0 ? 'keys' : `keys.${generation}`;
}

/** A node's directory, held against other processes for as long as it is open. */
export class DataDirectory {
  readonly path: string;
  /** For all that is in the directory. They change nothing once the lock is lost. */
  readonly files: FileSystem;
  readonly lock: DirectoryLock;
  readonly descriptorWait: HeldDirectory['descriptorWait'];
  readonly #identity: Document<Identity>;

  static async open(
    runtime: { readonly files: FileSystem; readonly platform: Platform },
    path: string,
  ): Promise<DataDirectory> {
    return new DataDirectory(path, await holdDirectory(runtime, path));
  }

  private constructor(path: string, { files, lock, descriptorWait }: HeldDirectory) {
    this.path = path;
    this.files = files;
    this.lock = lock;
    this.descriptorWait = descriptorWait;
    this.#identity = new Document(files, join(path, IDENTITY_FILE), 'identity', VERSION);
  }

  async holds(name: string): Promise<boolean> {
    return (await this.files.list(this.path)).includes(name);
  }

  pathOf(name: string): string {
    return join(this.path, name);
  }

  /** Past any that an attempt which was cut short has begun to fill. */
  async nextGeneration(identity: Identity): Promise<number> {
    let generation = identity.generation + 1;
    while (await this.holds(logFolderOf({ ...identity, generation }))) generation++;
    return generation;
  }

  /** Undefined for a new directory. One that a restore has not finished is refused. */
  async readIdentity(): Promise<Identity | undefined> {
    const names = await this.files.list(this.path);
    if (!names.includes(IDENTITY_FILE)) {
      if (!names.includes(RESTORE_MARKER)) return undefined;
      const problem = `A restore into ${this.path} was interrupted`;
      throw new KeelsonError(
        'DATA_CORRUPTION',
        `${problem}; run it again, with the same backup or snapshot of etcd`,
      );
    }
    // A process that was killed may have renamed the file and not flushed that.
    await this.files.flushDirectory(this.path);
    return this.#identity.read();
  }

  writeIdentity(identity: Identity): Promise<void> {
    return this.#identity.write(identity);
  }

  /** One rename both gives the directory its identity and takes the marker away. */
  async finishRestore(identity: Identity): Promise<void> {
    const marker = this.pathOf(RESTORE_MARKER);
    await new Document(this.files, marker, 'identity', VERSION).overwrite(identity);
    await this.files.rename(marker, this.pathOf(IDENTITY_FILE));
    await this.files.flushDirectory(this.path);
  }

  /** Copies the identity beside the folders of its generation, and gives the copy's path. */
  async setIdentityAside({ generation }: Identity): Promise<string> {
    const path = this.pathOf(`${IDENTITY_FILE}.${generation}`);
    await writeWhole(this.files, path, await readWhole(this.files, this.pathOf(IDENTITY_FILE)));
    return path;
  }

  close(): Promise<void> {
    return this.lock.release();
  }
}
