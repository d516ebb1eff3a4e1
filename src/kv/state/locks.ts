import type { ByteString } from '../../base/byte-string.ts';
import type { Claim } from '../../protocol/generated/store.ts';
import { addressOf, type Space } from './spaces.ts';

const CLAIM_OVERHEAD_BYTES = 256;

export interface Lock {
  readonly space: Space;
  readonly key: ByteString;
  /** By id, in order of arrival. The first holds the lock. */
  readonly claims: Map<string, Claim>;
}

export function holderOf({ claims }: Lock): Claim | undefined {
  return claims.values().next().value;
}

/** The queue of claims on each lock. A lock exists for as long as it has a claim. */
export class Locks {
  readonly byAddress = new Map<string, Lock>();
  /** What the claims are charged against the quota. */
  bytes = 0;
  /** What the names take on the heap, as keys and as addresses. The quota counts them with the keys. */
  nameBytes = 0;
  readonly #byLease = new Map<string, Map<Claim, Lock>>();

  get(space: Space, key: ByteString): Lock | undefined {
    return this.byAddress.size === 0 ? undefined : this.byAddress.get(addressOf(space, key));
  }

  claimsOf(lease: string): [Claim, Lock][] {
    return [...(this.#byLease.get(lease) ?? [])];
  }

  add(space: Space, key: ByteString, claim: Claim): Lock {
    const lock = this.get(space, key) ?? { space, key, claims: new Map() };
    if (lock.claims.size === 0) this.nameBytes += 2 * key.length;
    this.byAddress.set(addressOf(space, key), lock);
    lock.claims.set(claim.id, claim);
    this.#byLease.set(claim.lease, (this.#byLease.get(claim.lease) ?? new Map()).set(claim, lock));
    this.bytes += CLAIM_OVERHEAD_BYTES + claim.value.length;
    return lock;
  }

  remove(lock: Lock, claim: Claim): void {
    lock.claims.delete(claim.id);
    if (lock.claims.size === 0) {
      this.byAddress.delete(addressOf(lock.space, lock.key));
      this.nameBytes -= 2 * lock.key.length;
    }
    const ofLease = this.#byLease.get(claim.lease);
    if (ofLease?.delete(claim) && ofLease.size === 0) this.#byLease.delete(claim.lease);
    this.bytes -= CLAIM_OVERHEAD_BYTES + claim.value.length;
  }
}
