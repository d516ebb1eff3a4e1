import type { GroupId } from '../../protocol/ids.ts';
import type { IdentityStore } from './identity-store.ts';

/**
 * Keeps a founder from asking for the start of a group's log before it has stored how long that log
 * is. Otherwise a restart would make it forget. See `RaftSetup.missedIndex`.
 */
export class MissedCommits {
  readonly #identity: IdentityStore;
  readonly #group: GroupId;
  #savedIndex: number;
  #isSaving = false;

  constructor(identity: IdentityStore, group: GroupId) {
    this.#identity = identity;
    this.#group = group;
    this.#savedIndex = identity.missedIndexes[group] ?? 0;
  }

  get savedIndex(): number {
    return this.#savedIndex;
  }

  /** Calls `ask` once the index is durable, or never. The leader repeats an append that has no answer. */
  onceSaved(missedIndex: number, ask: () => void): void {
    if (missedIndex <= this.#savedIndex) ask();
    else if (!this.#isSaving) void this.#save(missedIndex, ask);
  }

  async #save(missedIndex: number, ask: () => void): Promise<void> {
    this.#isSaving = true;
    const isSaved = await this.#identity.saveMissedIndex(this.#group, missedIndex);
    this.#isSaving = false;
    if (!isSaved) return;
    this.#savedIndex = missedIndex;
    ask();
  }
}
