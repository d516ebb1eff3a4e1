import { withItem } from '../../base/arrays.ts';
import type { ByteString } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import type { KeyValue } from '../../protocol/requests.ts';
import { type Change, changeOf, History, type Space } from './history.ts';
import { Tree } from './tree.ts';

/** About what a key costs in memory beside its bytes. */
const KEY_OVERHEAD_BYTES = 200;
const NO_KEYS = new Tree();

function entryBytes(entry: KeyValue | undefined): number {
  return entry ? KEY_OVERHEAD_BYTES + entry.key.length + entry.value.length : 0;
}

/** Names a key across namespaces. */
export function addressOf(space: Space, key: ByteString): string {
  return `${space}/${key}`;
}

export interface SpaceKey {
  readonly space: Space;
  readonly key: ByteString;
}

export function keyAt(address: string): SpaceKey {
  const slash = address.indexOf('/');
  return { space: Number(address.slice(0, slash)), key: address.slice(slash + 1) as ByteString };
}

/** The keys of every namespace. Changes gather, and then become one revision or are undone. */
export class Keys {
  readonly history = new History();
  readonly trees = new Map<Space, Tree>();
  /** An empty store is at revision 1, as etcd's is. */
  revision = 1;
  bytes = 0;
  #pending: Change[] = [];

  get count(): number {
    return [...this.trees.values()].reduce((sum, tree) => sum + tree.size, 0);
  }

  /** The revision, counting the changes that have gathered. */
  get workingRevision(): number {
    return this.#pending.length > 0 ? this.revision + 1 : this.revision;
  }

  /** For reading only. */
  tree(space: Space): Tree {
    return this.trees.get(space) ?? NO_KEYS;
  }

  /** A tree in which the keys that `matter` stand as they did at `revision`. 0 is the present. */
  treeAt(space: Space, revision: number, matters: (key: ByteString) => boolean): Tree {
    if (revision === 0) return this.tree(space);
    this.checkReadable(revision);
    const later = [...this.history.from(revision + 1), ...this.#pending];
    const undone = later.filter((change) => change.space === space && matters(change.key));
    if (undone.length === 0) return this.tree(space);
    const tree = this.tree(space).clone();
    for (const { key, previous } of undone.reverse()) {
      if (previous) tree.set(previous);
      else tree.delete(key);
    }
    return tree;
  }

  checkReadable(revision: number): void {
    if (revision > this.revision) {
      throw new KeelsonError(
        'FUTURE_REVISION',
        `Revision ${revision} is yet to come; the store is at ${this.revision}`,
      );
    }
    if (revision < Math.min(this.history.compactRevision, this.revision))
      throw this.compacted(revision);
  }

  compacted(revision: number): KeelsonError {
    const oldest = this.history.compactRevision;
    return new KeelsonError(
      'COMPACTED',
      `Revision ${revision} has been compacted; the history begins at ${oldest}`,
    );
  }

  /** `previous` is what the key holds now. */
  change(
    space: Space,
    key: ByteString,
    entry: KeyValue | undefined,
    previous: KeyValue | undefined,
  ): void {
    this.place(space, key, entry, previous);
    this.#pending = withItem(
      this.#pending,
      changeOf(space, key, this.revision + 1, entry, previous),
    );
  }

  /** Changes the tree alone. */
  place(
    space: Space,
    key: ByteString,
    entry: KeyValue | undefined,
    previous: KeyValue | undefined,
  ): void {
    let tree = this.trees.get(space);
    if (!tree) {
      tree = new Tree();
      this.trees.set(space, tree);
    }
    if (entry) tree.set(entry);
    else if (tree.delete(key) && tree.size === 0) this.trees.delete(space);
    this.bytes += entryBytes(entry) - entryBytes(previous);
  }

  /** Makes a revision of the changes that have gathered, if any have. */
  commit(): readonly Change[] | undefined {
    const changes = this.#pending;
    if (changes.length === 0) return undefined;
    this.#pending = [];
    this.revision++;
    for (const change of changes) this.history.push(change);
    return changes;
  }

  rollBack(): void {
    for (const { space, key, entry, previous } of this.#pending.splice(0).reverse())
      this.place(space, key, previous, entry);
  }
}
