import type { Reply } from '../../base/reply.ts';
import type { Timer } from '../../platform/clock.ts';
import type { Configure, InternalCommand } from '../../protocol/generated/store.ts';
import type { Limits } from '../../protocol/limits.ts';
import { keyRange } from '../../protocol/ranges.ts';
import { encodeState } from '../state/snapshot-encoder.ts';
import { keyAt, type SpaceKey } from '../state/spaces.ts';
import type { ServingContext } from './context.ts';
import { HistoryTimer } from './history-timer.ts';
import type { LeaseClock } from './lease-clock.ts';
import { settingsFor } from './settings.ts';
import { hashOf } from './state-hash.ts';

const POLL_MS = 25;
/** A few milliseconds of work for each replica. */
const MAX_PER_COMMAND = 500;
const MAX_COMMAND_BYTES = 4 * 1024 * 1024;
/** A hash reads the whole store, so a larger one than this is checked less often in proportion. */
const BYTES_PER_INTERVAL = 1024 * 1024 * 1024;
const UNHEEDED: Reply<unknown> = { resolve: () => {}, reject: () => {} };

/** Proposes a leader's internal commands, one at a time, and reports this replica's hash when asked. */
export class MaintenanceLoop {
  readonly #context: ServingContext;
  readonly #leases: LeaseClock;
  readonly #history: HistoryTimer;
  #timer: Timer | undefined;
  #pace: 'off' | 'slow' | 'fast' | 'working' = 'off';
  #ledSinceMs = 0;
  #checked: { readonly atMs: number; readonly revision: number };
  #isHashing = false;

  constructor(context: ServingContext, leases: LeaseClock) {
    this.#context = context;
    this.#leases = leases;
    this.#history = new HistoryTimer(context);
    this.#checked = { atMs: context.clock.monotonicMs(), revision: 0 };
  }

  leaderChanged(): void {
    this.#ledSinceMs = this.#context.clock.monotonicMs();
    // At once, so that the leader's quota is in the log ahead of the writes that waited for it.
    if (this.#pace !== 'working') this.#work();
  }

  applied(): void {
    this.#history.applied();
    if (this.#pace === 'slow' && (this.#hasDeadlines || this.#newSettings)) this.#schedule('fast');
  }

  /** Hashes a frozen view a chunk per turn, and puts the result in the log to be compared. */
  async hash(index: number): Promise<void> {
    const { clock, fail, group, nodeId: node, propose, store } = this.#context;
    this.#checked = { atMs: clock.monotonicMs(), revision: store.state.keys.revision };
    if (this.#isHashing) return;
    this.#isHashing = true;
    const hash = await hashOf(this.#context, encodeState(store.state)).catch(
      (error) => void (group.stopReason ?? fail(error)),
    );
    this.#isHashing = false;
    if (hash !== undefined) propose({ type: 'reportHash', index, node, hash }, UNHEEDED);
  }

  get #hasDeadlines(): boolean {
    return this.#context.store.state.keys.expiringCount > 0 || !this.#leases.isEmpty;
  }

  /** This node's settings, if they are not the ones in force, or a restored store waits for a command. */
  get #newSettings(): Configure | undefined {
    const { group, options, store } = this.#context;
    const { settings, restoration } = store.state;
    const { historyBytes, quotaBytes } = settingsFor(options, store, group.appliedVersion);
    const isInForce = settings.historyBytes === historyBytes && settings.quotaBytes === quotaBytes;
    return isInForce && !restoration?.isPending ? undefined : { historyBytes, quotaBytes };
  }

  #schedule(pace: 'off' | 'slow' | 'fast'): void {
    const { clock, options } = this.#context;
    this.#timer?.cancel();
    this.#pace = pace;
    if (pace === 'off') return;
    const slowMs = Math.min(options.hashCheckIntervalMs / 4, this.#history.stepMs);
    this.#timer = clock.after(pace === 'fast' ? POLL_MS : slowMs, () => this.#work());
  }

  #work(): void {
    const { group, propose } = this.#context;
    const internal = group.isLeader ? this.#nextCommand() : undefined;
    if (!internal) {
      this.#schedule(group.isLeader ? (this.#hasDeadlines ? 'fast' : 'slow') : 'off');
      return;
    }
    this.#timer?.cancel();
    this.#pace = 'working';
    const { revision } = this.#context.store.state.keys;
    const later = (): void => this.#schedule(group.isLeader ? 'fast' : 'off');
    // Only an internal command that got somewhere is followed at once, so a faulty index cannot cause a storm.
    propose(internal, {
      resolve: () => (this.#context.store.state.keys.revision > revision ? this.#work() : later()),
      reject: later,
    });
  }

  #nextCommand(): InternalCommand | undefined {
    const { clock, group, options, store } = this.#context;
    const { keys } = store.state;
    const settings = this.#newSettings;
    if (settings) return { type: 'configure', ...settings };
    const ageing = this.#history.due();
    if (ageing) return ageing;

    const { ended, running } = this.#leases.due(this.#ledSinceMs, MAX_PER_COMMAND);
    if (ended.length > 0)
      return { type: 'expireLeases', term: group.leader.state?.term ?? 0, leases: ended };
    if (running.length > 0) return { type: 'noteLeases', leases: running };

    const due = this.#dueKeys(keysPerCommand(options));
    if (due.length > 0) return expiryOf(due);

    const intervalMs = options.hashCheckIntervalMs * Math.max(1, keys.bytes / BYTES_PER_INTERVAL);
    const isCheckDue = clock.monotonicMs() - this.#checked.atMs >= intervalMs;
    const hasPeers = group.membership.members.length > 1;
    return isCheckDue && hasPeers && keys.revision !== this.#checked.revision
      ? { type: 'checkHash' }
      : undefined;
  }

  /** A user's index may throw, and so may keys on disk. From a timer, that would end the host's process. */
  #dueKeys(limit: number): SpaceKey[] {
    const { clock, fail, store } = this.#context;
    const { deadlines, keys } = store.state;
    try {
      if (!deadlines) return keys.due(clock.wallMs(), limit);
      return deadlines.due(clock.wallMs(), limit).slice(0, limit).map(keyAt);
    } catch (error) {
      fail(error);
      return [];
    }
  }
}

function keysPerCommand({ maxKeyBytes }: Limits): number {
  return Math.max(1, Math.min(MAX_PER_COMMAND, Math.floor(MAX_COMMAND_BYTES / maxKeyBytes)));
}

function expiryOf(keys: readonly SpaceKey[]): InternalCommand {
  return {
    type: 'expire',
    ranges: keys.map(({ space, key }) => ({ space, range: keyRange(key) })),
  };
}
