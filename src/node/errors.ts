import { KeelsonError } from '../base/errors.ts';
import type { GroupContext } from './group-context.ts';

export function noLeader(): KeelsonError {
  return new KeelsonError('CLUSTER_UNAVAILABLE', 'There is no leader; a majority may be down');
}

/** For a call that must not be forwarded: `NOT_LEADER`, if another node is known to lead. */
export function redirection({
  clientAddressOf,
  nodeId,
  raft,
}: GroupContext): KeelsonError | undefined {
  const id = raft.leaderId;
  if (id === undefined || id === nodeId) return undefined;
  const leader = { id, address: clientAddressOf(id) };
  const where = leader.address === undefined ? '' : ` at ${leader.address}`;
  const message = `This node does not forward calls; the leader is node ${leader.id}${where}`;
  return new KeelsonError('NOT_LEADER', message, { leader });
}

export function tooManyWaiting(what: string, limit: number, setting: string): KeelsonError {
  const message = `Too many ${what} are waiting on this node; the limit is ${limit} (${setting})`;
  return new KeelsonError('RATE_LIMITED', message);
}

export function leaderIsFull(): KeelsonError {
  return new KeelsonError('RATE_LIMITED', 'The leader has too many writes that are not committed');
}

export function outcomeUnknown(reason: string): KeelsonError {
  return new KeelsonError('OUTCOME_UNKNOWN', reason);
}

export function forgotten(): KeelsonError {
  const message =
    'The cluster no longer remembers whether it has seen this request id, so it cannot safely apply a retry';
  return new KeelsonError('STALE_OPERATION', message);
}

export function catchingUp(): KeelsonError {
  return new KeelsonError('CLUSTER_UNAVAILABLE', 'This node is catching up from a snapshot');
}
