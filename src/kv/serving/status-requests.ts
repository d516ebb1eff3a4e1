import { fromBytes } from '../../base/byte-string.ts';
import { unreachable } from '../../base/errors.ts';
import type { Cancel } from '../../base/reply.ts';
import type { MembershipView } from '../../protocol/node-status.ts';
import { keyRange } from '../../protocol/ranges.ts';
import type { RequestOf, Response } from '../../protocol/requests.ts';
import { checkChange } from '../../transport/message-checks.ts';
import { claimStatus } from '../commands/locks.ts';
import type { Caller } from '../state/access.ts';
import { PUBLIC_SPACE } from '../state/history.ts';
import { isVisible } from '../state/leases.ts';
import { holderOf } from '../state/locks.ts';
import { freezeTree } from '../state/snapshot-encoder.ts';
import {
  type Attempt,
  answerLater,
  authorize,
  type ServingContext,
  thenAnswer,
} from './context.ts';
import type { LeaseClock } from './lease-clock.ts';
import type { Parking } from './long-polls.ts';
import { hashOf } from './maintenance-loop.ts';

const BACKUP_PIECE_BYTES = 1024 * 1024;
const MAX_LISTED = 100_000;
/** A watcher that is further behind than this misses the oldest changes. */
const MEMBERSHIPS_KEPT = 32;
const MEMBERSHIP_TOPIC = '';

export type Inquiry = RequestOf<
  | 'inspectLease'
  | 'listLeases'
  | 'listLocks'
  | 'describeAccess'
  | 'awaitClaim'
  | 'membership'
  | 'changeMembers'
  | 'backup'
  | 'hash'
>;

/** Serves the requests that are neither writes to the store nor reads of its keys. */
export class Inquiries {
  readonly #context: ServingContext;
  readonly #leases: LeaseClock;
  readonly #parking: Parking;
  readonly #memberships: MembershipView[];

  constructor(context: ServingContext, leases: LeaseClock, parking: Parking) {
    this.#context = context;
    this.#leases = leases;
    this.#parking = parking;
    this.#memberships = [context.group.membershipView.state];
    context.group.membershipView.onChange((view) => {
      if (this.#memberships.push(view) > MEMBERSHIPS_KEPT) this.#memberships.shift();
      parking.wake(MEMBERSHIP_TOPIC);
    });
  }

  handle(attempt: Attempt<Inquiry>): Cancel | undefined {
    const { request } = attempt;
    const caller = (): Caller => authorize(this.#context, attempt);
    if (request.type === 'awaitClaim') {
      return this.#parking.hold(request.claim, {
        attempt,
        look: () => {
          const status = claimStatus(this.#context.store.state, caller().space, request);
          return {
            response: { type: 'awaitClaim', ...status },
            isNews: status.state !== request.known,
          };
        },
      });
    }
    if (request.type === 'membership') {
      return this.#parking.hold(MEMBERSHIP_TOPIC, {
        attempt,
        look: () => caller() && this.#membershipAfter(request.afterIndex),
      });
    }
    // Without a quorum, a backup of what this node has applied is better than none.
    const isLocal = request.type === 'backup' && (request.fingerprint !== 0 || request.allowsStale);
    this.#context.group.read(
      isLocal ? 'eventual' : 'linearizable',
      thenAnswer(attempt, () => this.#answer(attempt, request, caller())),
      // A change can move the leadership, and NOT_LEADER would then say that it had not happened.
      request.type === 'changeMembers' || undefined,
    );
    return undefined;
  }

  #membershipAfter(afterIndex: number): { response: Response; isNews: boolean } {
    const next =
      afterIndex === 0 ? undefined : this.#memberships.find(({ index }) => index > afterIndex);
    const view = next ?? this.#context.group.membershipView.state;
    return { response: { type: 'membership', ...view }, isNews: view.index > afterIndex };
  }

  #answer(
    attempt: Attempt,
    request: Exclude<Inquiry, { type: 'awaitClaim' | 'membership' }>,
    caller: Caller,
  ): Response | undefined {
    const { group, store } = this.#context;
    const { keys, leases } = store.state;
    const { revision } = keys;
    const { type } = request;
    switch (type) {
      case 'inspectLease': {
        const { id, ttlMs } = request.wantsKeys
          ? store.state.leaseFor(caller, 'read', request.lease)
          : leases.find(request.lease, caller);
        const held = request.wantsKeys ? leases.keysOf(id) : [];
        return { type, ttlMs, remainingMs: this.#leases.remainingMs(id), keys: held, revision };
      }
      case 'listLeases': {
        const isListed = (lease: Parameters<typeof isVisible>[0]): boolean =>
          isVisible(lease, caller) && (lease.login === undefined || caller.space !== PUBLIC_SPACE);
        return {
          type,
          leases: [...leases.byId.values()]
            .filter(isListed)
            .slice(0, MAX_LISTED)
            .map(({ id }) => id),
          revision,
        };
      }
      case 'listLocks':
        return this.#listLocks(caller);
      case 'describeAccess':
        return this.#describeAccess(caller);
      case 'changeMembers': {
        const change = { ...request, incarnation: undefined };
        checkChange(change);
        group.change(
          change,
          thenAnswer(attempt, ({ id }) => ({ type, id })),
        );
        return undefined;
      }
      case 'backup': {
        const wanted = { ...request, minIndex: group.appliedIndex, wantsFresh: true };
        const reading = group.snapshots.lending.read(wanted, BACKUP_PIECE_BYTES);
        return answerLater(
          attempt,
          reading.then((piece) => {
            // The snapshot may be of a later state than the one that allowed the call.
            authorize(this.#context, attempt);
            return { type, ...piece, data: fromBytes(piece.data) };
          }),
        );
      }
      case 'hash': {
        const { compactRevision } = keys.history;
        const chunks = freezeTree(
          PUBLIC_SPACE,
          keys.treeAt(PUBLIC_SPACE, request.revision, () => true),
        );
        return answerLater(
          attempt,
          hashOf(this.#context, chunks).then((hash) => {
            if (group.stopReason) throw group.stopReason;
            return { type, hash, revision, compactRevision };
          }),
        );
      }
      default:
        return unreachable(type);
    }
  }

  #listLocks(caller: Caller): Response {
    const { access, keys, locks } = this.#context.store.state;
    const visible = [...locks.byAddress.values()].filter(
      ({ space, key }) => space === caller.space && access.allows(caller, 'read', keyRange(key)),
    );
    const described = visible.slice(0, MAX_LISTED).map((lock) => ({
      key: lock.key,
      lease: holderOf(lock)?.lease ?? '0',
      token: keys.tree(lock.space).get(lock.key)?.createRevision ?? 0,
      waiters: lock.claims.size - 1,
    }));
    return { type: 'listLocks', locks: described };
  }

  #describeAccess(caller: Caller): Response {
    const { access } = this.#context.store.state;
    const mayManage = access.mayManageUsers(caller);
    const byName = (a: { name: string }, b: { name: string }): number => (a.name < b.name ? -1 : 1);
    const users = [...access.users.values()]
      .filter(({ name }) => mayManage || name === caller.user)
      .map(({ name, roles }) => ({ name, roles }));
    const roles = [...access.roles.values()].filter(
      ({ name }) => mayManage || users[0]?.roles.includes(name),
    );
    const { isEnabled, changes } = access;
    return {
      type: 'describeAccess',
      isEnabled,
      user: caller.user,
      mayManage,
      users: users.sort(byName),
      roles: roles.sort(byName),
      changes,
    };
  }
}
