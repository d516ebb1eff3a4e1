import { type Part, Parts, type Undo } from '../../protocol/generated/store.ts';
import { decode } from '../../protocol/protobuf/protobuf.ts';
import type { KeyValue } from '../../protocol/requests.ts';
import { type Change, changeOf } from './history.ts';
import { addressOf } from './keys.ts';
import type { State } from './state.ts';

/** Fills an empty state from the chunks of `encodeState`, in order. */
export class SnapshotDecoder {
  readonly #state: State;
  /** The newest first. */
  readonly #changes: Change[] = [];
  /** What each key held before the oldest of those changes. */
  readonly #earlier = new Map<string, KeyValue | undefined>();

  constructor(empty: State) {
    this.#state = empty;
  }

  /** Takes one chunk, or several that are joined. */
  add(chunk: Uint8Array): void {
    for (const part of decode(Parts, chunk).parts) this.#addPart(part);
  }

  #addPart({ head, space, keys, undos, leases, locks, users, roles }: Part): void {
    const state = this.#state;
    if (head) this.#setHead(head);
    for (const entry of keys) {
      state.keys.place(space, entry.key, entry, undefined);
      state.index({ space, key: entry.key, entry, previous: undefined });
    }
    for (const undo of undos) this.#addUndo(undo);
    for (const lease of leases) state.leases.set(lease);
    for (const lock of locks)
      for (const claim of lock.claims) state.locks.add(lock.space, lock.key, claim);
    for (const user of users) state.access.setUser(user);
    for (const role of roles) state.access.setRole(role);
  }

  finish(): State {
    for (const change of this.#changes.reverse()) this.#state.keys.history.push(change);
    return this.#state;
  }

  #setHead(head: NonNullable<Part['head']>): void {
    const { settings, checkedIndex, reports, alarms, restoration, hasPrivateData, lastSpace } =
      head;
    const { keys, access } = Object.assign(this.#state, {
      settings,
      checkedIndex,
      reports,
      alarms,
      restoration,
    });
    Object.assign(access, {
      isEnabled: head.isAccessEnabled,
      hasPrivateData,
      lastSpace,
      changes: head.accessChanges,
    });
    keys.revision = head.revision;
    keys.history.compactRevision = head.compactRevision;
  }

  #addUndo({ space, key, revision, previous: keyless }: Undo): void {
    const address = addressOf(space, key);
    const entry = this.#earlier.has(address)
      ? this.#earlier.get(address)
      : this.#state.keys.tree(space).get(key);
    const previous = keyless && { ...keyless, key };
    this.#earlier.set(address, previous);
    this.#changes.push(changeOf(space, key, revision, entry, previous));
  }
}
