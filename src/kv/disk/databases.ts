import { newId, type Random } from '../../platform/random.ts';
import type { Checkpoint, Head } from '../../protocol/generated/store.ts';
import { KeysFile, type KeysFileSetup } from '../../storage/keys/keys-file.ts';
import type { Keys } from '../state/keys.ts';
import { DiskKeys } from './disk-keys.ts';
import type { DiskGeometry } from './geometry.ts';

export interface DatabasesSetup extends KeysFileSetup {
  readonly geometry: DiskGeometry;
  readonly random: Random;
  nextTurn(): Promise<void>;
}

/** One store's databases on this node: the one in use, and those that a snapshot has replaced. */
export class Databases {
  readonly #setup: DatabasesSetup;
  readonly #open = new Set<DiskKeys>();

  constructor(setup: DatabasesSetup) {
    this.#setup = setup;
  }

  /** Named by the entry that it begins from, so a start that is tried again leaves no second file. */
  create(index: number): DiskKeys {
    const { geometry, group, random } = this.#setup;
    return this.#keysIn(new KeysFile(this.#setup, `${group}-${index}`), geometry, newId(random));
  }

  async open(head: Head, checkpoint: Checkpoint): Promise<DiskKeys> {
    const keys = await this.#keysOf(checkpoint);
    await keys.returnTo(head, checkpoint, this.#setup.nextTurn);
    return keys;
  }

  /** See `DiskKeys.verify`. */
  async verify(checkpoint: Checkpoint): Promise<void> {
    await (await this.#keysOf(checkpoint)).verify(checkpoint, this.#setup.nextTurn);
  }

  /** No snapshot rests on any other keys now. Those that a reader still holds go at a later call. */
  async keepOnly(current: Keys): Promise<void> {
    for (const keys of this.#open) {
      if (keys === current) keys.checkpointStored();
      else if (!keys.isFrozen) await this.#close(keys);
    }
    const { folder, group } = this.#setup;
    await folder.removeAllBut(
      group,
      [...this.#open].map(({ file }) => file.name),
    );
  }

  async close(): Promise<void> {
    await Promise.all([...this.#open].map((keys) => this.#close(keys)));
  }

  async #keysOf(checkpoint: Checkpoint): Promise<DiskKeys> {
    const { blockLength, database, fileBytes, segmentBytes, stamp } = checkpoint;
    const file = await KeysFile.open(this.#setup, database, fileBytes);
    return this.#keysIn(file, { ...this.#setup.geometry, segmentBytes, blockLength }, stamp);
  }

  #keysIn(file: KeysFile, geometry: DiskGeometry, stamp: string): DiskKeys {
    const keys = new DiskKeys(file, geometry, stamp);
    this.#open.add(keys);
    return keys;
  }

  #close(keys: DiskKeys): Promise<void> {
    this.#open.delete(keys);
    return keys.file.close();
  }
}
