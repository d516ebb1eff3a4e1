import { Topic } from '../base/topic.ts';
import { succeeds } from '../base/wait.ts';
import type { AnyGroup } from '../node/group.ts';
import type { GroupSetup } from '../node/node-context.ts';
import type { GroupOptions } from '../node/options.ts';
import { foundGroup } from '../node/recovery.ts';
import { type GroupId, MAIN_GROUP } from '../protocol/ids.ts';
import { hasLostData } from '../raft/membership.ts';
import { type GroupRecord, type ReplicaRecord, replicaOn, votersOf } from './directory/records.ts';
import type { Registry } from './directory/registry.ts';

/** Those that are opened together share a flush. */
const OPENED_AT_ONCE = 64;

/** The directory alone says who holds a group, so its leader drops nobody by itself. */
const PLACED: Partial<GroupOptions> = {
  forwarding: true,
  alignsHeartbeats: true,
  removeLearnerAfterMs: Number.POSITIVE_INFINITY,
  removeDeadVoterAfterMs: undefined,
  demoteVoterLagEntries: undefined,
  demoteVoterLagBytes: undefined,
};

export type Opener<Held> = (
  setup: Omit<GroupSetup<never>, 'program'>,
  record: GroupRecord,
) => Promise<Held>;

/**
 * Runs the replicas that the directory gives to this node, and drops those that it takes away.
 * Until it has read the directory from a leader, it only resumes what it ran before, and drops nothing.
 */
export class Replicas<Held extends { readonly group: AnyGroup }> {
  readonly held = new Map<GroupId, Held>();
  /** Told when one more is held, before that has taken a turn. */
  readonly started = new Topic<void>();
  /** True once the node has read the directory from a leader, and runs all that it was given. */
  hasStarted = false;
  readonly #registry: Registry;
  readonly #open: Opener<Held>;
  readonly #options: Partial<GroupOptions>;
  /** The record of each group as it was when this node last had nothing left to do for it. */
  readonly #settled = new WeakSet<GroupRecord>();
  readonly #tickets = new Map<GroupId, number>();
  /** Their groups have said that they are no members any more, and the directory has yet to. */
  readonly #dismissed = new Set<GroupId>();
  #resumable: readonly GroupRecord[];
  #connectedAtMs: number | undefined;
  #directoryIs: 'stored' | 'asked' | 'current' = 'stored';
  #work: Promise<void> | undefined;
  #reviewedIndex = -1;

  constructor(
    registry: Registry,
    open: Opener<Held>,
    options: Partial<GroupOptions>,
    resumable: readonly GroupRecord[],
  ) {
    this.#registry = registry;
    this.#open = open;
    this.#options = { ...options, ...PLACED };
    this.#resumable = resumable;
  }

  /** The replica here, unless it is known to get no more of the log. */
  serving(id: GroupId): Held | undefined {
    return this.#dismissed.has(id) ? undefined : this.held.get(id);
  }

  review(): void {
    const { group, node } = this.#registry;
    if (group.stopReason) return;
    if (this.#directoryIs === 'stored') void this.#refresh();
    if (this.#work || group.appliedIndex === this.#reviewedIndex) return;
    const isCurrent = this.#directoryIs === 'current';
    this.#work = (isCurrent ? this.#reconcile() : this.#resume())
      .catch((error) => node.host.failed(error))
      .then(() => {
        this.#work = undefined;
        if (isCurrent ? this.#reviewedIndex >= 0 : this.#directoryIs === 'current') this.review();
      });
  }

  /** Resolves once nothing is being opened or dropped. */
  async close(): Promise<void> {
    await this.#work;
  }

  /**
   * The stored directory can be older than what this node has acted on. Were it believed, the
   * node could drop a log that it has since been given again, and has acknowledged entries of.
   */
  async #refresh(): Promise<void> {
    this.#directoryIs = 'asked';
    this.#directoryIs = (await succeeds(this.#registry.refresh())) ? 'current' : 'stored';
    if (this.#directoryIs === 'current') this.review();
  }

  async #resume(): Promise<void> {
    const { node } = this.#registry;
    const { id: self, options, platform } = node.host;
    if (!node.isConnected) return;
    const nowMs = platform.clock.monotonicMs();
    this.#connectedAtMs ??= nowMs;
    // Peers refuse a node whose directory is a copy. A lone voter needs none of them, so it gives them time to.
    const hasWaited = nowMs - this.#connectedAtMs >= options.electionTimeoutMs;
    const isDue = (record: GroupRecord): boolean => hasWaited || votersOf(record).length > 1;
    const due = this.#resumable.filter(isDue);
    if (due.length === 0) return;
    this.#resumable = this.#resumable.filter((record) => !isDue(record));
    platform.logger.debug({ groups: due.length }, 'resuming replicas by the stored directory');
    await this.#inBatches(due, (record) => {
      const replica = replicaOn(record, self) as ReplicaRecord;
      return this.#run(record, replica, replica.admittedIndex as number);
    });
  }

  async #reconcile(): Promise<void> {
    const { directory, group } = this.#registry;
    this.#resumable = [];
    this.#reviewedIndex = group.appliedIndex;
    const due = [...new Set([...directory.groups.keys(), ...this.held.keys()])].filter((id) => {
      const record = directory.groups.get(id);
      return !record || !this.#settled.has(record);
    });
    await this.#inBatches(due, (id) => this.#settle(id));
    this.hasStarted = true;
    this.#registry.changed.publish();
  }

  async #inBatches<Item>(due: Item[], step: (item: Item) => Promise<void>): Promise<void> {
    while (due.length > 0 && !this.#registry.group.stopReason) {
      const steps = due.splice(0, OPENED_AT_ONCE).map(step);
      await Promise.allSettled(steps);
      await Promise.all(steps);
    }
  }

  async #settle(id: GroupId): Promise<void> {
    const { directory, node } = this.#registry;
    const record = directory.groups.get(id);
    const replica = record && replicaOn(record, node.host.id);
    const place = { group: id, node: node.host.id };
    let report: Promise<void> | undefined;
    if (!record || !replica || record.isRemoved) {
      if (replica || this.held.has(id)) await this.#drop(id, 'removed');
      if (replica) report = this.#registry.propose({ type: 'forget', ...place });
    } else if (replica.stage === 'gone') {
      await this.#drop(id, 'moved');
    } else if (replica.stage === 'invited') {
      await this.#drop(id, 'moved');
      const to = { ...replica, stage: 'accepted' } as const;
      report = this.#registry.propose({ type: 'step', ...place, from: 'invited', to });
    } else if (replica.admittedIndex !== undefined && this.#tickets.get(id) !== replica.ticket) {
      await this.#flushDirectory();
      await this.#run(record, replica, replica.admittedIndex);
    }
    if (record) this.#settled.add(record);
    report?.catch(() => {
      if (record) this.#settled.delete(record);
      this.#reviewedIndex = -1;
    });
  }

  async #run(record: GroupRecord, { ticket }: ReplicaRecord, admittedIndex: number): Promise<void> {
    const { id, founders } = record;
    const { group, node } = this.#registry;
    const log = node.host.storage.log(id);
    const isFounder = admittedIndex === 0 && founders.length > 0;
    if (isFounder && log.lastIndex() === 0) await foundGroup(log, founders);
    const removed = (): void => void this.#dismissed.add(id);
    const isWiped =
      admittedIndex === 0 && hasLostData(group.membership, node.host.id, node.host.incarnation);
    const setup = { id, admittedIndex, isWiped, isPlaced: true, options: this.#options, removed };
    this.held.set(id, await this.#open(setup, record));
    this.#tickets.set(id, ticket);
    this.started.publish();
  }

  async #drop(id: GroupId, fate: 'moved' | 'removed'): Promise<void> {
    await this.#flushDirectory();
    this.held.delete(id);
    this.#tickets.delete(id);
    await this.#registry.node.dropGroup(id, fate);
    this.#dismissed.delete(id);
  }

  /** A follower applies entries that it has not flushed. `findResumable` needs those that were acted on. */
  #flushDirectory(): Promise<void> {
    return this.#registry.node.host.storage.log(MAIN_GROUP).flush();
  }
}
