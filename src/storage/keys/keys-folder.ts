import { join } from 'node:path';
import type { DirectoryLock, FileSystem } from '../../platform/files/file-system.ts';
import type { GroupId } from '../../protocol/ids.ts';
import { type DataDirectory, type Identity, keysFolderOf } from '../data-directory.ts';
import type { DescriptorWait } from '../directory/descriptor-wait.ts';
import { whileHeld } from '../directory/guarded-files.ts';
import { withFile } from '../whole-file.ts';
import { ENDINGS, KEYS_FILE, type KeyDatabase, type OpenKeyDatabase } from './key-database.ts';
import { openLmdbKeys } from './lmdb-keys.ts';

const FULL_BELOW_BYTES = 1024 * 1024;

export interface KeysFolderSetup {
  readonly files: FileSystem;
  readonly lock: DirectoryLock;
  readonly descriptorWait: DescriptorWait;
  readonly directory: string;
  readonly open: OpenKeyDatabase;
}

/** The folder in which a node's groups keep their keys on disk. It is made when the first needs it. */
export class KeysFolder {
  readonly #setup: KeysFolderSetup;
  /** The group of each database that may have a file. */
  readonly #groups = new Map<string, GroupId>();
  #writes: Promise<unknown> = Promise.resolve();

  /** It changes nothing. */
  static async of(
    dataDirectory: DataDirectory,
    identity: Identity,
    open: OpenKeyDatabase = openLmdbKeys,
  ): Promise<KeysFolder> {
    const { descriptorWait, files, lock } = dataDirectory;
    const name = keysFolderOf(identity);
    const directory = dataDirectory.pathOf(name);
    const fileNames = (await dataDirectory.holds(name)) ? await files.list(directory) : [];
    return new KeysFolder({ files, lock, descriptorWait, directory, open }, fileNames);
  }

  /** `fileNames` are those that the folder holds. */
  constructor(setup: KeysFolderSetup, fileNames: readonly string[]) {
    this.#setup = setup;
    for (const fileName of fileNames) {
      const { name, group } = KEYS_FILE.exec(fileName)?.groups ?? {};
      if (name) this.#groups.set(name, Number(group));
    }
  }

  pathOf(name: string): string {
    return join(this.#setup.directory, name + ENDINGS[0]);
  }

  holdsAnyOf(group: GroupId): boolean {
    return [...this.#groups.values()].includes(group);
  }

  async isDiskFull(): Promise<boolean> {
    const { directory, files } = this.#setup;
    return ((await files.freeBytes?.(directory)) ?? Infinity) < FULL_BELOW_BYTES;
  }

  /** 0 if there is no such database. */
  async sizeOf(name: string): Promise<number> {
    const { directory, files } = this.#setup;
    if (!this.#groups.has(name) || !(await files.list(directory)).includes(name + ENDINGS[0]))
      return 0;
    return withFile(files.open(this.pathOf(name), 'read'), (file) => file.size());
  }

  open(name: string): Promise<KeyDatabase> {
    const { descriptorWait, files, lock, open } = this.#setup;
    return descriptorWait.retry(() => whileHeld(lock, () => open(files, this.pathOf(name))));
  }

  /** An empty database, in place of any that had the name. */
  async create(group: GroupId, name: string): Promise<KeyDatabase> {
    const { directory, files } = this.#setup;
    await files.makeDirectory(directory);
    await this.#remove(name);
    this.#groups.set(name, group);
    const database = await this.open(name);
    await files.flushDirectory(directory).catch(async (error) => {
      await database.close();
      throw error;
    });
    return database;
  }

  /** Runs one write at a time. Each takes one of Node's four threads, which the log needs too. */
  inTurn(write: () => Promise<void>): Promise<void> {
    const done = this.#writes.then(() => whileHeld(this.#setup.lock, write));
    this.#writes = done.catch(() => {});
    return done;
  }

  async removeAllBut(group: GroupId, kept: readonly string[]): Promise<void> {
    for (const [name, owner] of this.#groups)
      if (owner === group && !kept.includes(name)) await this.#remove(name);
  }

  async #remove(name: string): Promise<void> {
    const { directory, files } = this.#setup;
    if (!this.#groups.delete(name)) return;
    for (const ending of ENDINGS.toReversed()) await files.remove(join(directory, name + ending));
  }
}
