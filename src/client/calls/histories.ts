import { KeelsonError } from '../../base/errors.ts';
import { Topic } from '../../base/topic.ts';
import { areOtherHistories } from '../../protocol/history.ts';
import { NO_LEASE, type Request } from '../../protocol/requests.ts';
import type { View } from '../../protocol/service.ts';

export const OTHER_HISTORY =
  'the cluster at these endpoints has been founded again or restored, and has another history';

/** For whatever holds a revision, such as a watcher or a scan. */
export function lostPlace(holder: string): KeelsonError {
  return new KeelsonError('COMPACTED', `The ${holder} has lost its place: ${OTHER_HISTORY}`);
}

export function leaseOfOtherHistory(): KeelsonError {
  return new KeelsonError('UNKNOWN_LEASE', `The lease or the lock has ended: ${OTHER_HISTORY}`);
}

/** For each lease, session and fence that a remote client has handed out: whether its history is over. */
const handedOut = new WeakMap<object, () => boolean>();

export function isOfOtherHistory(handle: object): boolean {
  return handedOut.get(handle)?.() ?? false;
}

/** Whether a request names a lease or a fence. In another history, either may be someone else's. */
export function namesGrant(request: Request): boolean {
  if (request.type !== 'txn')
    return 'lease' in request && request.type !== 'grantLease' && request.lease !== NO_LEASE;
  const isFenced = request.conditions.some(
    ({ subject, number }) => subject === 'createRevision' && number > 0,
  );
  return isFenced || [...request.success, ...request.failure].some(namesGrant);
}

interface Attempt {
  readonly mayHaveApplied: boolean;
  /** `count`, when it was last sent. */
  historyCount: number | undefined;
}

type Names = Pick<View, 'clusterId' | 'historyId'>;

export function areOtherClusters(one: Names, other: Names): boolean {
  return (
    one.clusterId !== other.clusterId ||
    areOtherHistories(one.historyId ?? '', other.historyId ?? '')
  );
}

/** Notices when a client comes upon another history. There, its revisions and lease ids mean something else. */
export class Histories {
  readonly changed = new Topic<void>();
  /** How often that has happened. */
  count = 0;
  #known: Names | undefined;

  /** Ties a lease, a session or a fence to the present history. */
  bind(handle: object): void {
    const { count } = this;
    handedOut.set(handle, () => this.count !== count);
  }

  /** Asked before each attempt, with the view of its node if it has one. Gives the reason not to send it. */
  admit(request: Request, attempt: Attempt, view: View | undefined): KeelsonError | undefined {
    attempt.historyCount ??= this.count;
    if (!view) return undefined;
    // The node may yet turn out to be of another history than the one that the client has used.
    if (view.historyId === '' && this.#known?.historyId && request.type !== 'status')
      return new KeelsonError(
        'CLUSTER_UNAVAILABLE',
        `Node ${view.id} has lost its data, and has not caught up`,
      );
    if (attempt.historyCount === this.count) return undefined;
    // The new history cannot tell what became of the write, and would do it late.
    if (attempt.mayHaveApplied)
      return new KeelsonError(
        'STALE_OPERATION',
        'The cluster was founded again or restored after the write was sent',
      );
    if (namesGrant(request)) return leaseOfOtherHistory();
    attempt.historyCount = this.count;
    return undefined;
  }

  /** Told of the view of the node that calls go to, before any does. */
  viewed(view: View): void {
    const known = this.#known;
    const isOther = known !== undefined && areOtherClusters(known, view);
    if (!known || isOther || view.historyId) this.#known = view;
    if (!isOther) return;
    this.count++;
    this.changed.publish();
  }
}
