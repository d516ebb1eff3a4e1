import { join } from 'node:path';
import { KeelsonError } from '../../base/errors.ts';
import type { FileSystem } from '../../platform/files/file-system.ts';
import { Document, withFile } from '../whole-file.ts';

export const STATE_COPIES = ['state.0', 'state.1'] as const;
const VERSION = 1;

interface Copy<Content> {
  readonly sequence: number;
  readonly content: Content;
}

/**
 * Keeps content durable with no rename, for where a directory can't be flushed. Two files are
 * overwritten in turn, so that a crash can tear only the one that was not the newest.
 */
export class StateCopies<Content> {
  readonly #files: FileSystem;
  readonly #documents: Document<Copy<Content>>[];
  readonly #exists = [false, false];
  #sequence = 0;
  /** The newest copy, as it was found. A process that was killed may not have flushed it. */
  #unflushedPath: string | undefined;
  readonly #directory: string;

  constructor(files: FileSystem, directory: string) {
    this.#files = files;
    this.#directory = directory;
    this.#documents = STATE_COPIES.map(
      (name) => new Document(files, join(directory, name), 'copy', VERSION),
    );
  }

  get areInUse(): boolean {
    return this.#exists.includes(true);
  }

  /** The newest that is whole, given the names in the directory. */
  async read(names: readonly string[]): Promise<Content | undefined> {
    let newest: Copy<Content> | undefined;
    for (const [slot, name] of STATE_COPIES.entries()) {
      this.#exists[slot] = names.includes(name);
      if (!this.#exists[slot]) continue;
      const copy = await this.#documents[slot]?.read().catch((error) => {
        if (!(error instanceof KeelsonError && error.code === 'DATA_CORRUPTION')) throw error;
      });
      if (!copy || copy.sequence <= (newest?.sequence ?? 0)) continue;
      newest = copy;
      this.#unflushedPath = join(this.#directory, name);
    }
    this.#sequence = newest?.sequence ?? 0;
    return newest?.content;
  }

  async write(content: Content): Promise<void> {
    // Or the other file, which is about to be overwritten, could be the only one that is durable.
    if (this.#unflushedPath !== undefined)
      await withFile(this.#files.open(this.#unflushedPath, 'write'), (file) => file.flush());
    this.#unflushedPath = undefined;
    const sequence = ++this.#sequence;
    const slot = sequence % STATE_COPIES.length;
    const document = this.#documents[slot] as Document<Copy<Content>>;
    if (this.#exists[slot]) await document.overwrite({ sequence, content });
    else await document.write({ sequence, content });
    this.#exists[slot] = true;
  }
}
