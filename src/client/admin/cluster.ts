import type { KeelsonError } from '../../base/errors.ts';
import type { StateStream } from '../../base/observable.ts';
import { onAbort, type WaitOptions } from '../../base/wait.ts';
import {
  isSameView,
  type MemberStatus,
  type MembershipView,
  type TakenSnapshot,
} from '../../protocol/node-status.ts';
import { type RaisedAlarm, type Status, withVersions } from '../../protocol/store-status.ts';
import type { Scope } from '../calls/scope.ts';
import { checkOptions, waitOptions } from '../option-names.ts';
import { during } from '../recipes/persist.ts';
import { type BackupOptions, readBackup } from './backup.ts';
import { idArgument, MemberChanges } from './member-changes.ts';

/** The cluster behind a client. */
export class Cluster extends MemberChanges {
  readonly #scope: () => Scope;

  /** @internal */
  constructor(scope: () => Scope) {
    super((change, options) => scope().call({ type: 'changeMembers', ...change }, options));
    this.#scope = scope;
  }

  /** The view of the node that this client talks to, with its statistics. It answers even with no leader. */
  async status(options: WaitOptions = {}): Promise<Status> {
    waitOptions('cluster.status', options);
    return withVersions((await this.#scope().call({ type: 'status' }, options)).status);
  }

  /** Every member, in order of id. */
  async members(options: WaitOptions = {}): Promise<readonly MemberStatus[]> {
    const { signal, timeoutMs } = waitOptions('cluster.members', options);
    return (await this.status({ signal, timeoutMs })).members;
  }

  /** The present membership and then each change, until the signal aborts or the client closes. */
  watchMembership(options: Pick<WaitOptions, 'signal'> = {}): StateStream<MembershipView> {
    const { signal } = checkOptions('cluster.watchMembership', options, { signal: true });
    const ended = new AbortController();
    const stopListening = signal && onAbort(signal, () => ended.abort());
    if (signal?.aborted) ended.abort();
    const views = memberships(this.#scope(), ended.signal);
    const finish = views.return.bind(views);
    // A generator would not return until its present wait was over.
    views.return = (value) => {
      stopListening?.();
      ended.abort();
      return finish(value);
    };
    const close = async (): Promise<void> => void (await views.return());
    return Object.assign(views, { close, [Symbol.asyncDispose]: close });
  }

  /** The bytes of a backup file that holds every write acknowledged before the call. */
  backup(options: BackupOptions = {}): AsyncGenerator<Uint8Array, void> {
    return readBackup('cluster.backup', (...call) => this.#scope().call(...call), options);
  }

  /**
   * Has the shards moved off a node of a sharded store, so that it can be removed. Resolves once the
   * order is recorded. The node is drained when no group in `status` names it.
   */
  async drain(id: number, options: WaitOptions = {}): Promise<void> {
    await this.#scope().call(
      { type: 'drain', id: idArgument(id), undoes: false },
      waitOptions('cluster.drain', options),
    );
  }

  /** Lets a drained node take shards again. */
  async undrain(id: number, options: WaitOptions = {}): Promise<void> {
    await this.#scope().call(
      { type: 'drain', id: idArgument(id), undoes: true },
      waitOptions('cluster.undrain', options),
    );
  }

  /** Disarms every raised alarm, and forgets that replicas were found to differ. Do it once they are repaired. */
  async clearAlarms(options: WaitOptions = {}): Promise<void> {
    await this.#scope().call({ type: 'clearAlarms' }, waitOptions('cluster.clearAlarms', options));
  }

  /**
   * On whichever node answers, so it is for a client of one node.
   * @internal
   */
  async takeSnapshot(options: WaitOptions): Promise<TakenSnapshot> {
    const { index, bytes, groups } = await this.#scope().call({ type: 'takeSnapshot' }, options);
    return { index, bytes, groups };
  }

  /**
   * Tells whether the alarm was raised before.
   * @internal
   */
  async changeAlarm(alarm: RaisedAlarm, disarms: boolean): Promise<boolean> {
    return (await this.#scope().call({ type: 'changeAlarm', alarm, disarms }, {})).wasRaised;
  }
}

async function* memberships(
  scope: Scope,
  signal: AbortSignal,
): AsyncGenerator<MembershipView, void> {
  let afterIndex = 0;
  let poll: AbortController | undefined;
  // The log of another history may be shorter, and its changes would then never count as news.
  const stopListening = scope.context.channel.histories?.changed.subscribe(() => {
    afterIndex = 0;
    poll?.abort();
  });
  try {
    for (let last: MembershipView | undefined; ; ) {
      poll = new AbortController();
      const outdated = poll.signal;
      const answer = await during([signal, outdated], (ended) =>
        scope.poll({ type: 'membership', afterIndex }, ended),
      ).catch((error) => (outdated.aborted ? undefined : Promise.reject(error)));
      if (!answer || outdated.aborted || answer.index <= afterIndex) continue;
      const { index, voters, learners, replicas } = answer;
      afterIndex = index;
      const view = { index, voters: [...voters], learners: [...learners], replicas: [...replicas] };
      if (!last || !isSameView(last, view)) yield view;
      last = view;
    }
  } catch (error) {
    if (!signal.aborted && (error as KeelsonError).code !== 'CLOSED') throw error;
  } finally {
    stopListening?.();
  }
}
