import { KeelsonError } from '../../base/errors.ts';
import type { ChangeAlarmRequest } from '../../protocol/generated/keelson_cluster.ts';
import { operationsIn, type Request } from '../../protocol/requests.ts';
import type { RaisedAlarm } from '../../protocol/store-status.ts';
import type { State } from '../state/state.ts';

/** Part of the stored format, since replicas must refuse the same alarm. */
export const MAX_RAISED_ALARMS = 256;

const ADDING = ['put', 'compareAndSwap', 'increment', 'grantLease', 'lock', 'proclaim'];
const ADVICE = 'disarm it with `keelson alarms clear` or `etcdctl alarm disarm`';

/** Tells whether the alarm was raised before. */
export function changeAlarm(state: State, { alarm, disarms }: ChangeAlarmRequest): boolean {
  const others = state.raisedAlarms.filter(
    ({ kind, member }) => kind !== alarm.kind || member !== alarm.member,
  );
  const wasRaised = others.length < state.raisedAlarms.length;
  if (disarms) {
    if (wasRaised) state.raisedAlarms = others;
    const wasFound = alarm.kind === 'corrupt' && forgetFinding(state, Number(alarm.member));
    return wasRaised || wasFound;
  }
  if (others.length >= MAX_RAISED_ALARMS)
    throw new KeelsonError(
      'INVALID_REQUEST',
      `A store has at most ${MAX_RAISED_ALARMS} raised alarms; disarm some first`,
    );
  if (!wasRaised) state.raisedAlarms = [...others, alarm];
  return wasRaised;
}

export function clearAlarms(state: State): void {
  state.alarms = [];
  state.raisedAlarms = [];
  // A new node reports on the last check as it replays the log, which would renew the alarm.
  state.reports = [];
}

/**
 * Throws if a raised alarm bars the write. Users can still log in and out, so that root can disarm
 * it, and leases can be renewed, so that it costs nobody a lock.
 */
export function checkAlarms(state: State, request: Request): void {
  const isRaised = (wanted: RaisedAlarm['kind']): boolean =>
    state.raisedAlarms.some(({ kind }) => kind === wanted);
  if (isRaised('corrupt') && (adds(request) || removes(state, request)))
    throw new KeelsonError('CORRUPT_ALARM', `The alarm CORRUPT is raised; ${ADVICE}`);
  if (isRaised('noSpace') && adds(request))
    throw new KeelsonError('QUOTA_EXCEEDED', `The alarm NOSPACE is raised; ${ADVICE}`);
}

/** As in etcd, a put counts even in the branch that is not taken. */
function adds(request: Request): boolean {
  if (request.type === 'txn') return [...operationsIn(request)].some(({ type }) => type === 'put');
  return ADDING.includes(request.type);
}

function removes({ leases }: State, request: Request): boolean {
  if (request.type === 'revokeLease') return leases.byId.get(request.lease)?.login === undefined;
  return ['delete', 'deleteRange', 'txn', 'unlock', 'compact'].includes(request.type);
}

function forgetFinding(state: State, member: number): boolean {
  if (!state.alarms.some(({ nodes }) => nodes.includes(member))) return false;
  state.alarms = state.alarms
    .map(({ index, nodes }) => ({ index, nodes: nodes.filter((node) => node !== member) }))
    .filter(({ nodes }) => nodes.length > 0);
  state.reports = state.reports.filter(({ node }) => node !== member);
  return true;
}
