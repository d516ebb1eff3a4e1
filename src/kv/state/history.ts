import type { ByteString } from '../../base/byte-string.ts';
import type { KeyValue } from '../../protocol/requests.ts';

/** The id of a namespace. No key of one is in reach from another. */
export type Space = number;
export const PUBLIC_SPACE: Space = 0;

/** One key's change. Never altered once made. */
export interface Change {
  readonly space: Space;
  readonly key: ByteString;
  readonly revision: number;
  /** Undefined for a delete. */
  readonly entry: KeyValue | undefined;
  readonly previous: KeyValue | undefined;
  /** What it keeps in memory that the present state does not. */
  readonly bytes: number;
}

const CHANGE_OVERHEAD_BYTES = 192;

export function changeOf(
  space: Space,
  key: ByteString,
  revision: number,
  entry: KeyValue | undefined,
  previous: KeyValue | undefined,
): Change {
  const bytes = CHANGE_OVERHEAD_BYTES + key.length + (previous?.value.length ?? 0);
  return { space, key, revision, entry, previous, bytes };
}

/** The changes from `compactRevision` on, in order. Watches replay them, and past reads undo them. */
export class History {
  /** The oldest revision that can be read or watched from. */
  compactRevision = 0;
  bytes = 0;
  #changes: (Change | undefined)[] = [];
  #head = 0;

  push(change: Change): void {
    this.#changes.push(change);
    this.bytes += change.bytes;
  }

  /** Drops the oldest revisions until the rest fit. */
  trim(maxBytes: number): void {
    while (this.bytes > maxBytes) this.compact((this.#changes[this.#head] as Change).revision + 1);
  }

  compact(revision: number): void {
    for (
      let first = this.#changes[this.#head];
      first && first.revision < revision;
      first = this.#changes[this.#head]
    ) {
      this.bytes -= first.bytes;
      this.#changes[this.#head++] = undefined;
    }
    this.compactRevision = revision;
    if (this.#head * 2 < this.#changes.length) return;
    this.#changes = this.#changes.slice(this.#head);
    this.#head = 0;
  }

  /** Visits the changes from `revision` on, until `visit` returns false. */
  forEachFrom(revision: number, visit: (change: Change) => boolean): void {
    let at = this.#slotOf(revision);
    while (at < this.#changes.length && visit(this.#changes[at] as Change)) at++;
  }

  /** A copy of the changes from `revision` on. */
  from(revision: number): Change[] {
    return this.#changes.slice(this.#slotOf(revision)) as Change[];
  }

  #slotOf(revision: number): number {
    let [low, high] = [this.#head, this.#changes.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#changes[middle] as Change).revision < revision) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
