import { join } from 'node:path';
import type { FileSystem } from '../../platform/files/file-system.ts';
import type { GroupId } from '../../protocol/ids.ts';
import { UNFINISHED, withFile } from '../whole-file.ts';
import { refuseIfNewer } from './frames.ts';
import type { Snapshot } from './snapshot-file.ts';

const NAME = /^(?<group>\d+)-(?<index>\d{16})\.snap$/;

export interface SnapshotName {
  readonly index: number;
  readonly path: string;
}

/** The directory that holds the snapshots of all of a node's groups. */
export class SnapshotStore {
  readonly files: FileSystem;
  readonly #directory: string;
  readonly #indexes = new Map<GroupId, Set<number>>();
  #drafts = 0;

  /** Removes what a crash left unfinished. */
  static async open(files: FileSystem, directory: string): Promise<SnapshotStore> {
    await files.makeDirectory(directory);
    for (const name of await files.list(directory)) {
      if (name.endsWith(UNFINISHED)) await files.remove(join(directory, name));
    }
    // A process that was killed may have renamed a file and not flushed that.
    await files.flushDirectory(directory);
    return SnapshotStore.inspect(files, directory);
  }

  /** Changes nothing. */
  static async inspect(files: FileSystem, directory: string): Promise<SnapshotStore> {
    const store = new SnapshotStore(files, directory);
    for (const name of await files.list(directory)) {
      const parts = NAME.exec(name)?.groups;
      if (parts) store.#indexesOf(Number(parts.group)).add(Number(parts.index));
    }
    return store;
  }

  /** Throws if a later release wrote any of the snapshots. It changes nothing. */
  static async checkVersions(files: FileSystem, directory: string): Promise<void> {
    for (const name of await files.list(directory)) {
      const path = join(directory, name);
      if (NAME.test(name))
        await withFile(files.open(path, 'read'), (file) => refuseIfNewer(file, path));
    }
  }

  private constructor(files: FileSystem, directory: string) {
    this.files = files;
    this.#directory = directory;
  }

  get groups(): GroupId[] {
    return [...this.#indexes.keys()];
  }

  /** Newest first. Nothing is known of their contents. */
  list(group: GroupId): SnapshotName[] {
    return [...(this.#indexes.get(group) ?? [])]
      .sort((a, b) => b - a)
      .map((index) => ({ index, path: this.#pathOf(group, index) }));
  }

  /** Where to write a file that `adopt` will give its name. */
  draftPath(): string {
    return join(this.#directory, `${++this.#drafts}${UNFINISHED}`);
  }

  /** Gives `use` the path of a draft, and removes that file if it fails. */
  async withDraft<Value>(use: (path: string) => Promise<Value>): Promise<Value> {
    const path = this.draftPath();
    try {
      return await use(path);
    } catch (error) {
      await this.discard(path);
      throw error;
    }
  }

  /** Never fails: a draft that is left behind is removed at the next start. */
  discard(draftPath: string): Promise<void> {
    return this.files.remove(draftPath).catch(() => {});
  }

  /** Makes a flushed draft current, by one atomic rename. */
  async adopt(draft: Snapshot): Promise<Snapshot> {
    const path = this.#pathOf(draft.group, draft.index);
    await this.files.rename(draft.path, path);
    await this.files.flushDirectory(this.#directory);
    this.#indexesOf(draft.group).add(draft.index);
    return { ...draft, path };
  }

  async freeBytes(): Promise<number> {
    return this.files.freeBytes?.(this.#directory) ?? Infinity;
  }

  /** Makes the removals so far durable. */
  flush(): Promise<void> {
    return this.files.flushDirectory(this.#directory);
  }

  async removeAllBut(group: GroupId, kept: readonly SnapshotName[]): Promise<void> {
    for (const { index, path } of this.list(group)) {
      if (kept.some((each) => each.index === index)) continue;
      this.#indexesOf(group).delete(index);
      await this.files.remove(path);
    }
    if (this.#indexes.get(group)?.size === 0) this.#indexes.delete(group);
  }

  #indexesOf(group: GroupId): Set<number> {
    const indexes = this.#indexes.get(group) ?? new Set();
    this.#indexes.set(group, indexes);
    return indexes;
  }

  #pathOf(group: GroupId, index: number): string {
    return join(this.#directory, `${group}-${String(index).padStart(16, '0')}.snap`);
  }
}
