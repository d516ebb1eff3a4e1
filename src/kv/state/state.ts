import { type ByteString, NO_BYTES } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import type { Alarm, RaisedAlarm } from '../../protocol/generated/keelson_cluster.ts';
import type {
  Configure,
  HistoryAges,
  LastUpdate,
  RecordKind,
  ReportHash,
  Restoration,
} from '../../protocol/generated/store.ts';
import { keyRange } from '../../protocol/ranges.ts';
import {
  Access,
  ANONYMOUS,
  type Caller,
  certifiedNameIn,
  loginEnded,
  type Mode,
} from './access.ts';
import type { DeadlineIndex } from './deadline-index.ts';
import type { Keys } from './keys.ts';
import { type Lease, Leases } from './leases.ts';
import { Locks } from './locks.ts';
import { Subscriptions } from './subscriptions.ts';

const MIB = 1024 * 1024;

/** Part of the stored format: they hold until the log says otherwise. */
export const INITIAL_SETTINGS: Configure = { historyBytes: 32 * MIB, quotaBytes: 1024 * MIB };

/** All that the store replicates, and the indexes that follow from it. */
export class State {
  readonly keys: Keys;
  readonly leases = new Leases();
  readonly locks = new Locks();
  readonly access = new Access();
  readonly subscriptions = new Subscriptions();
  /** A user's index, by `addressOf`. No decision of `apply` rests on it. */
  readonly deadlines: DeadlineIndex | undefined;
  settings = INITIAL_SETTINGS;
  /** Only in a store that has had `historyMs`. */
  ages: HistoryAges | undefined;
  /** The entry at which the replicas last hashed their state, and what they have reported. */
  checkedIndex = 0;
  reports: readonly ReportHash[] = [];
  alarms: readonly Alarm[] = [];
  raisedAlarms: readonly RaisedAlarm[] = [];
  restoration: Restoration | undefined;
  /** Only in a shard that has copies from the home shard. */
  lastUpdate: LastUpdate | undefined;

  constructor(keys: Keys, deadlines: DeadlineIndex | undefined) {
    this.keys = keys;
    this.deadlines = deadlines;
  }

  /** What counts against the quota. The history does unless `historyBytes` bounds it. */
  get bytes(): number {
    const history = this.settings.historyBytes === 0 ? this.keys.historyBytes : 0;
    return this.keys.bytes + this.leases.bytes + this.locks.bytes + history;
  }

  /** A login that has ended is refused. It never falls through to the public namespace. */
  callerOf(login: string | undefined): Caller {
    if (login === undefined) return ANONYMOUS;
    const lease = this.leases.ofLogin(login);
    if (lease && !this.isRunningOut(lease)) return { space: lease.space, user: lease.user };
    const name = certifiedNameIn(login);
    if (name === undefined) throw loginEnded();
    return this.access.holderOfCertificate(name);
  }

  /** If not, this replica may only be behind. */
  knows(login: string): boolean {
    if (this.leases.ofLogin(login)) return true;
    const name = certifiedNameIn(login);
    return name !== undefined && this.access.users.has(name);
  }

  /**
   * Renewing a lease, ending it or adding a key to it bears on every key that it has and every lock
   * that it waits for, so the caller needs the right to each. The lease of a login is its user's
   * own, whatever is on it.
   */
  leaseFor(caller: Caller, mode: Mode, id: string): Lease {
    const lease = this.leases.find(id, caller);
    if (lease.user !== undefined || this.access.allowsAll(caller)) return lease;
    this.access.checkIsWhole();
    const claims = mode === 'write' ? this.locks.claimsOf(id) : [];
    const allows = (key: ByteString): boolean => this.access.allows(caller, mode, keyRange(key));
    if (claims.every(([, { key }]) => allows(key)) && this.#allowsKeysOn(id, caller, mode))
      return lease;
    // The key is not named, since the caller may have no right to know of it.
    const who = JSON.stringify(caller.user);
    throw new KeelsonError(
      'PERMISSION_DENIED',
      `The lease ${id} has a key that no role of ${who} allows it to ${mode}`,
    );
  }

  /**
   * As `leaseFor`, for a caller that would prolong the lease or put something on it. A lease from a
   * backup only runs out: what is on it may be what its holder has let go of since.
   */
  renewableLeaseFor(caller: Caller, id: string): Lease {
    const lease = this.leaseFor(caller, 'write', id);
    if (!this.isRunningOut(lease)) return lease;
    const problem = `The lease ${id} was granted before the store was restored, so it can only expire`;
    throw new KeelsonError('UNKNOWN_LEASE', `${problem}; grant a new one`);
  }

  /** By name or id. */
  recordsOf(kind: RecordKind): ReadonlyMap<string, unknown> {
    if (kind === 'lease') return this.leases.byId;
    return kind === 'user' ? this.access.users : this.access.roles;
  }

  /** True of a lease from before a restore. */
  isRunningOut({ isRunningOut, renewedIndex }: Lease): boolean {
    const { restoration } = this;
    return isRunningOut || (restoration !== undefined && renewedIndex <= restoration.index);
  }

  /** For a lease that the entry at `index` grants. */
  freeLeaseId(index: number): string {
    const { index: restoredIndex = 0, leaseOffset = 0 } = this.restoration ?? {};
    return this.leases.freeId(leaseOffset + index - restoredIndex);
  }

  checkQuota(addedBytes: number): void {
    const { quotaBytes } = this.settings;
    if (this.bytes + addedBytes <= quotaBytes) return;
    const advice = 'delete keys, compact the history or raise quotaBytes';
    throw new KeelsonError(
      'QUOTA_EXCEEDED',
      `The store would grow past its quota of ${quotaBytes} bytes; ${advice}`,
    );
  }

  /** It looks at one key in each range that is allowed, however many keys the lease has. */
  #allowsKeysOn(lease: string, caller: Caller, mode: Mode): boolean {
    for (let start: ByteString | undefined = NO_BYTES; start !== undefined; ) {
      const [key]: ByteString[] = this.keys.keysOnLease(lease, start, 1);
      if (key === undefined) break;
      start = this.access.allowedUpTo(caller, mode, key);
      if (start === key) return false;
    }
    return true;
  }
}
