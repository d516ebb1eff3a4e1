import { type ByteString, NO_BYTES } from '../../base/byte-string.ts';
import { unreachable } from '../../base/errors.ts';
import { type Cancel, finallyDoing } from '../../base/reply.ts';
import { MAX_RESPONSE_BYTES } from '../../protocol/limits.ts';
import { keyRange } from '../../protocol/ranges.ts';
import { NO_LEASE, type RequestOf, type Response } from '../../protocol/requests.ts';
import { claimStatus } from '../commands/locks.ts';
import { foundBytes } from '../commands/page.ts';
import { Budget } from '../commands/reads.ts';
import type { Caller } from '../state/access.ts';
import type { Keys } from '../state/keys.ts';
import { isVisible } from '../state/leases.ts';
import { holderOf } from '../state/locks.ts';
import { PUBLIC_SPACE } from '../state/spaces.ts';
import { slicesOnLease } from '../state/walks.ts';
import { type Attempt, authorize, type ServingContext, thenAnswer } from './context.ts';
import type { LeaseClock } from './lease-clock.ts';
import type { LongPolls } from './long-polls.ts';

const MAX_LISTED = 100_000;
/** A shard answers after this long at the latest, so a node that has relayed the call can tell that it is lost. */
export const CLAIM_WAIT_MS = 5000;

type Listing = RequestOf<'inspectLease' | 'listLeases' | 'listLocks' | 'describeAccess'>;

/** Serves the requests that ask how leases, locks, users and roles stand. They change nothing. */
export class StatusRequests {
  readonly #context: ServingContext;
  readonly #leases: LeaseClock;
  readonly #polls: LongPolls;

  constructor(context: ServingContext, leases: LeaseClock, polls: LongPolls) {
    this.#context = context;
    this.#leases = leases;
    this.#polls = polls;
  }

  describe(attempt: Attempt<Listing>): undefined {
    this.#context.group.read(
      'linearizable',
      thenAnswer(attempt, () => this.#answer(attempt.request, authorize(this.#context, attempt))),
    );
  }

  /** Answers once a claim on a lock is in another state than the caller knows of. */
  awaitClaim(attempt: Attempt<RequestOf<'awaitClaim'>>): Cancel {
    const { clock, shard } = this.#context;
    const { request, reply } = attempt;
    if (!shard) return this.#holdClaim(attempt);
    const timer = clock.after(CLAIM_WAIT_MS, () => this.#polls.wake(request.claim));
    const cancel = this.#holdClaim({
      ...attempt,
      reply: finallyDoing(reply, () => timer.cancel()),
    });
    return () => {
      timer.cancel();
      cancel();
    };
  }

  #holdClaim(attempt: Attempt<RequestOf<'awaitClaim'>>): Cancel {
    const { request } = attempt;
    return this.#polls.hold(request.claim, {
      attempt,
      look: () => {
        const { space } = authorize(this.#context, attempt);
        const status = claimStatus(this.#context.store.state, space, request);
        return {
          response: { type: 'awaitClaim', ...status },
          isNews: status.state !== request.known,
        };
      },
    });
  }

  #answer(request: Listing, caller: Caller): Response {
    const { store } = this.#context;
    const { keys, leases } = store.state;
    const { revision } = keys;
    const { type } = request;
    switch (type) {
      case 'inspectLease': {
        const { id, ttlMs, label } = request.wantsKeys
          ? store.state.leaseFor(caller, 'read', request.lease)
          : leases.find(request.lease, caller);
        const held = request.wantsKeys ? keysOn(keys, id) : [];
        const remainingMs = this.#leases.remainingMs(id);
        return { type, ttlMs, remainingMs, keys: held, revision, label };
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
      default:
        return unreachable(type);
    }
  }

  #listLocks(caller: Caller): Response {
    const { access, keys, leases, locks } = this.#context.store.state;
    const visible = [...locks.byAddress.values()].filter(
      ({ space, key }) => space === caller.space && access.allows(caller, 'read', keyRange(key)),
    );
    const described = listedOf(visible).map((lock) => {
      const lease = holderOf(lock)?.lease ?? NO_LEASE;
      return {
        key: lock.key,
        lease,
        label: leases.byId.get(lease)?.label,
        token: keys.working.find(lock.space, lock.key)?.createRevision ?? 0,
        waiters: lock.claims.size - 1,
      };
    });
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

/** The first of the locks, as many as one response can list. */
export function listedOf<Lock extends { readonly key: ByteString }>(
  locks: readonly Lock[],
): Lock[] {
  let bytes = 0;
  return locks.slice(0, MAX_LISTED).filter(({ key }) => {
    bytes += foundBytes({ key, value: NO_BYTES });
    return bytes <= MAX_RESPONSE_BYTES;
  });
}

function keysOn(keys: Keys, lease: string): ByteString[] {
  const [found, budget]: [ByteString[], Budget] = [[], new Budget()];
  for (const slice of slicesOnLease(keys, lease))
    for (const key of slice) found.push(budget.spend({ key, value: NO_BYTES }).key);
  return found;
}
