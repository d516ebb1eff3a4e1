import type { AnyGroup } from '../node/group.ts';
import type { GroupSetup } from '../node/node-context.ts';
import type { GroupOptions } from '../node/options.ts';
import { foundGroup } from '../node/recovery.ts';
import type { GroupId } from '../protocol/ids.ts';
import { type GroupRecord, type ReplicaRecord, replicaOn } from './directory/records.ts';
import type { Registry } from './directory/registry.ts';

/** Those that are opened together share a flush. */
const OPENED_AT_ONCE = 64;

/** The directory alone says who holds a group, so its leader drops nobody by itself. */
const PLACED: Partial<GroupOptions> = {
  forwarding: true,
  removeLearnerAfterMs: Number.POSITIVE_INFINITY,
  removeDeadVoterAfterMs: undefined,
  demoteVoterLagEntries: undefined,
  demoteVoterLagBytes: undefined,
};

export type Opener<Held> = (
  setup: Omit<GroupSetup<never>, 'program'>,
  record: GroupRecord,
) => Promise<Held>;

/** Runs the replicas that the directory gives to this node, and drops those that it takes away. */
export class Replicas<Held extends { readonly group: AnyGroup }> {
  readonly held = new Map<GroupId, Held>();
  /** True once all that the directory gave this node at its start is running. */
  hasStarted = false;
  readonly #registry: Registry;
  readonly #open: Opener<Held>;
  readonly #options: Partial<GroupOptions>;
  /** The record of each group as it was when this node last had nothing left to do for it. */
  readonly #settled = new WeakSet<GroupRecord>();
  readonly #tickets = new Map<GroupId, number>();
  #work: Promise<void> | undefined;
  #reviewedIndex = -1;

  constructor(registry: Registry, open: Opener<Held>, options: Partial<GroupOptions>) {
    this.#registry = registry;
    this.#open = open;
    this.#options = { ...options, ...PLACED };
  }

  review(): void {
    const { group, node } = this.#registry;
    if (this.#work || group.stopReason || group.appliedIndex === this.#reviewedIndex) return;
    this.#work = this.#reconcile()
      .catch((error) => node.host.failed(error))
      .then(() => {
        this.#work = undefined;
        if (this.#reviewedIndex >= 0) this.review();
      });
  }

  /** Resolves once nothing is being opened or dropped. */
  async close(): Promise<void> {
    await this.#work;
  }

  async #reconcile(): Promise<void> {
    const { directory, group } = this.#registry;
    // The stored directory can be older than what this node has acted on. Were it believed, the
    // node could drop a log that it has since been given again, and has acknowledged entries of.
    if (!this.hasStarted && !(await succeeds(this.#registry.refresh()))) return;
    this.#reviewedIndex = group.appliedIndex;
    const due = [...new Set([...directory.groups.keys(), ...this.held.keys()])].filter((id) => {
      const record = directory.groups.get(id);
      return !record || !this.#settled.has(record);
    });
    while (due.length > 0 && !group.stopReason) {
      const steps = due.splice(0, OPENED_AT_ONCE).map((id) => this.#settle(id));
      await Promise.allSettled(steps);
      await Promise.all(steps);
    }
    this.hasStarted = true;
    this.#registry.changed.publish();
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
    const log = this.#registry.node.host.storage.log(id);
    if (admittedIndex === 0 && log.lastIndex() === 0) await foundGroup(log, founders);
    const setup = { id, admittedIndex, isPlaced: true, options: this.#options, removed: () => {} };
    this.held.set(id, await this.#open(setup, record));
    this.#tickets.set(id, ticket);
  }

  #drop(id: GroupId, fate: 'moved' | 'removed'): Promise<void> {
    this.held.delete(id);
    this.#tickets.delete(id);
    return this.#registry.node.dropGroup(id, fate);
  }
}

function succeeds(work: Promise<unknown>): Promise<boolean> {
  return work.then(
    () => true,
    () => false,
  );
}
