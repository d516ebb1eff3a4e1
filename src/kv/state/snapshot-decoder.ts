import { invariant } from '../../base/errors.ts';
import { WHOLE_SLICE, type Work } from '../../base/work.ts';
import { type Head, type Part, Parts } from '../../protocol/generated/store.ts';
import { decode } from '../../protocol/protobuf/protobuf.ts';
import type { KeyLoader } from './keys.ts';
import { addressOf } from './spaces.ts';
import type { State } from './state.ts';

/** Of the first chunk that is not empty. */
export function headIn(chunk: Uint8Array): Head {
  const head = decode(Parts, chunk).parts[0]?.head;
  invariant(head, 'a snapshot of a store begins with its head');
  return head;
}

/** Fills an empty state from the chunks of `encodeState`, in order. For a checkpoint, the state must have its keys. */
export class SnapshotDecoder {
  readonly #state: State;
  #loader: KeyLoader | undefined;

  constructor(empty: State) {
    this.#state = empty;
  }

  /** Takes one chunk, or several that are joined. */
  add(chunk: Uint8Array): void {
    for (const part of decode(Parts, chunk).parts) this.#addPart(part);
  }

  #addPart(part: Part): void {
    const { head, space, keys, undos, leases, locks, users, roles } = part;
    const state = this.#state;
    if (head) this.#setHead(head);
    const loader = this.#loader;
    invariant(loader, 'a snapshot of a store begins with its head');
    for (const entry of keys) {
      loader.addKey(space, entry);
      if (entry.expiresAtMs !== undefined)
        state.deadlines?.set(addressOf(space, entry.key), entry.expiresAtMs);
    }
    for (const undo of undos) loader.addUndo(undo);
    for (const lease of leases) state.leases.set(lease);
    for (const lock of locks)
      for (const claim of lock.claims) state.locks.add(lock.space, lock.key, claim);
    for (const user of users) state.access.setUser(user);
    for (const role of roles) state.access.setRole(role);
    state.subscriptions.load(part.subscriptions, part.outboxes);
  }

  *finish(): Work<State> {
    while (this.#loader && !this.#loader.finish()) yield WHOLE_SLICE;
    return this.#state;
  }

  #setHead(head: Head): void {
    const { settings, checkedIndex, reports, alarms, restoration, hasPrivateData, lastSpace } =
      head;
    const { keys, access } = Object.assign(this.#state, {
      settings,
      ages: head.ages,
      checkedIndex,
      reports,
      alarms,
      raisedAlarms: head.raisedAlarms,
      restoration,
      lastUpdate: head.lastUpdate,
    });
    Object.assign(access, {
      isEnabled: head.isAccessEnabled,
      trustsCertificates: head.trustsCertificates,
      hasPrivateData,
      lastSpace,
      changes: head.accessChanges,
      isPartlyUpdated: head.lastUpdate?.isPartial ?? false,
    });
    this.#loader = keys.load(head.revision, head.compactRevision);
    if (head.checkpoint) this.#indexDeadlines();
  }

  #indexDeadlines(): void {
    const { deadlines, keys } = this.#state;
    for (const { space, key } of deadlines ? keys.due(Infinity, Infinity) : [])
      deadlines?.set(addressOf(space, key), keys.working.find(space, key)?.expiresAtMs as number);
  }
}
