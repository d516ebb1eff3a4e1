import { KeelsonError } from '../../base/errors.ts';
import type {
  ClaimResponse,
  LockRequest,
  ProclaimRequest,
  UnlockRequest,
} from '../../protocol/generated/keelson_coordination.ts';
import type { Caller } from '../state/access.ts';
import { holderOf } from '../state/locks.ts';
import { quoted, type Space } from '../state/spaces.ts';
import type { State } from '../state/state.ts';
import { commit, grantToFirst, type Step } from './step.ts';

export const MAX_CLAIMS_PER_LOCK = 10_000;

export function claimStatus(
  { keys, locks }: State,
  space: Space,
  { key, claim }: UnlockRequest,
): ClaimResponse {
  const lock = locks.get(space, key);
  if (!lock?.claims.has(claim)) return { state: 'none', token: 0 };
  if (holderOf(lock)?.id !== claim) return { state: 'waiting', token: 0 };
  return { state: 'held', token: keys.working.find(space, key)?.createRevision ?? 0 };
}

export function lock(
  step: Step,
  caller: Caller,
  { key, claim: id, lease, value, waits }: LockRequest,
): void {
  const { keys, locks } = step.state;
  const held = locks.get(caller.space, key);
  step.state.renewableLeaseFor(caller, lease);
  if (!held && keys.working.find(caller.space, key)) {
    throw new KeelsonError(
      'LOCK_CONFLICT',
      `The key ${quoted(key)} holds ordinary data, so it cannot be a lock`,
    );
  }
  if (held && (!waits || held.claims.has(id))) return;
  if ((held?.claims.size ?? 0) >= MAX_CLAIMS_PER_LOCK) {
    throw new KeelsonError(
      'RATE_LIMITED',
      `${MAX_CLAIMS_PER_LOCK} callers are waiting for the lock ${quoted(key)}`,
    );
  }
  step.state.checkQuota(key.length + value.length);
  const joined = locks.add(caller.space, key, { id, lease, value });
  if (!held) grantToFirst(step, joined);
  commit(step);
}

export function unlock(step: Step, { space }: Caller, { key, claim: id }: UnlockRequest): void {
  const { keys, locks } = step.state;
  const held = locks.get(space, key);
  const claim = held?.claims.get(id);
  if (!held || !claim) return;
  if (holderOf(held) === claim) {
    keys.delete(space, key);
    commit(step);
  } else {
    locks.remove(held, claim);
    step.context.emit({ type: 'claim', id });
  }
}

export function proclaim(step: Step, { space }: Caller, request: ProclaimRequest): void {
  const { keys } = step.state;
  const { key, value } = request;
  const previous = keys.working.find(space, key)?.copy();
  if (!previous || claimStatus(step.state, space, request).state !== 'held') {
    throw new KeelsonError('LOCK_LOST', `The caller no longer holds ${quoted(key)}`);
  }
  if (value.length > previous.value.length)
    step.state.checkQuota(value.length - previous.value.length);
  keys.put(space, key, value, previous.lease);
  commit(step);
}
