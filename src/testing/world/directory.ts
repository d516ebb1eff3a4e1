import type { Random } from '../../platform/random.ts';
import type { PagedFile } from './paged-file.ts';

/** Names that change together: each gets a file, or loses the one it had. */
type Change = readonly (readonly [name: string, file: PagedFile | undefined])[];

/** The names of one directory's files, and the changes to them that are not yet flushed. */
export class Directory {
  #files = new Map<string, PagedFile>();
  readonly #durable = new Map<string, PagedFile>();
  #pending: Change[] = [];

  get files(): ReadonlyMap<string, PagedFile> {
    return this.#files;
  }

  get pendingChanges(): readonly Change[] {
    return [...this.#pending];
  }

  change(change: Change): void {
    apply(change, this.#files);
    this.#pending.push(change);
  }

  persist(changes: readonly Change[]): void {
    for (const change of this.#pending) if (changes.includes(change)) apply(change, this.#durable);
    this.#pending = this.#pending.filter((change) => !changes.includes(change));
  }

  /** Each pending change survives with the chance `keptShare`, whatever became of the others. */
  losePower(random: Random, keptShare: number): void {
    this.persist(this.#pending.filter(() => random() < keptShare));
    this.#pending = [];
    this.#files = new Map(this.#durable);
  }
}

function apply(change: Change, files: Map<string, PagedFile>): void {
  for (const [name, file] of change) {
    if (file) files.set(name, file);
    else files.delete(name);
  }
}
