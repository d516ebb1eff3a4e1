import sortedBtree from 'sorted-btree';

const BTree = sortedBtree.default ?? sortedBtree;

/**
 * Finds what is due. It only guides the leader, which proposes each delete, and every replica
 * checks the deadline itself. So an index that errs makes keys expire late, and never early.
 * One that throws stops its node.
 */
export interface DeadlineIndex {
  /** Adds an id, or moves it. */
  set(id: string, deadlineMs: number): void;
  /** Removes an id, if it is there. */
  delete(id: string): void;
  /** At most `limit` ids whose deadline is not after `nowMs`. They stay in the index. */
  due(nowMs: number, limit: number): readonly string[];
  /** How many ids it holds. */
  readonly size: number;
}

interface Deadline {
  readonly id: string;
  readonly atMs: number;
}

/** A tree in order of deadline, so that the cost follows what is due. */
export class SortedDeadlines implements DeadlineIndex {
  readonly #byId = new Map<string, Deadline>();
  readonly #sorted = new BTree<Deadline, undefined>(
    undefined,
    (a, b) => a.atMs - b.atMs || (a.id < b.id ? -1 : Number(a.id > b.id)),
  );

  get size(): number {
    return this.#byId.size;
  }

  set(id: string, atMs: number): void {
    this.delete(id);
    const deadline = { id, atMs };
    this.#byId.set(id, deadline);
    this.#sorted.set(deadline, undefined);
  }

  delete(id: string): void {
    const deadline = this.#byId.get(id);
    if (!deadline) return;
    this.#byId.delete(id);
    this.#sorted.delete(deadline);
  }

  due(nowMs: number, limit: number): string[] {
    const ids: string[] = [];
    if ((this.#sorted.minKey()?.atMs ?? Number.POSITIVE_INFINITY) > nowMs) return ids;
    for (const { id, atMs } of this.#sorted.keys()) {
      if (atMs > nowMs || ids.length === limit) break;
      ids.push(id);
    }
    return ids;
  }
}
