import { type EventOptions, EventStream } from '../../base/event-stream.ts';
import type { StateStream } from '../../base/observable.ts';
import { patiently, type WaitOptions } from '../../base/wait.ts';
import { idArgument } from '../../client/admin/member-changes.ts';
import { checkOptions, EVENT_OPTIONS, waitOptions } from '../../client/option-names.ts';
import type { GroupPlacement, GroupStatus, Leader } from '../../protocol/node-status.ts';
import { type GroupRecord, replicaOn } from '../../shard/directory/records.ts';
import { MACHINE_READ_OPTIONS, type MachineReadOptions } from '../machine.ts';
import type { GroupCalls } from './group-calls.ts';
import { eventsOf } from './group-events.ts';
import { watchLeader } from './group-leader.ts';

/** Where a group lives, and how it fares on this node. */
export interface GroupReport extends GroupPlacement {
  /** Undefined unless this node holds a replica. */
  readonly local: GroupStatus | undefined;
}

/** One of many groups, from any node of the cluster. */
export class GroupHandle<Command, Result, Query, Answer, Event = unknown> {
  /** The name that the group was created with. */
  readonly name: string;
  readonly #calls: GroupCalls<Command, Result, Query, Answer>;

  /** @internal */
  constructor(name: string, calls: GroupCalls<Command, Result, Query, Answer>) {
    this.name = name;
    this.#calls = calls;
  }

  /** Has a command applied on every replica, once, and resolves to what `apply` returned. */
  propose(command: Command, options: WaitOptions = {}): Promise<Result> {
    return this.#calls.propose(this.name, command, waitOptions('group.propose', options));
  }

  /** Resolves to what the state machine's `query` returns. Linearizable unless told otherwise. */
  read(query: Query, options: MachineReadOptions = {}): Promise<Answer> {
    return this.#calls.read(
      this.name,
      query,
      checkOptions('group.read', options, MACHINE_READ_OPTIONS),
    );
  }

  /**
   * What `apply` emits in this node's replica from now on. Commands that a snapshot skips emit nothing
   * here. It fails with `NO_REPLICA` if this node holds none, or after the last event of one that moves away.
   */
  events(options: EventOptions = {}): EventStream<Event> {
    checkOptions('group.events', options, EVENT_OPTIONS);
    const { registry, replicas } = this.#calls.groups;
    return new EventStream(eventsOf(registry, replicas, this.name), options);
  }

  /** The group's leader and then each change, with `undefined` for none. A node with no replica asks one that has. */
  watchLeader(options: Pick<WaitOptions, 'signal'> = {}): StateStream<Leader | undefined> {
    const { signal } = checkOptions('group.watchLeader', options, { signal: true });
    return watchLeader(this.#calls, this.name, signal);
  }

  /** Where the group lives, as the cluster has it now, and the state of this node's replica. */
  async status(options: WaitOptions = {}): Promise<GroupReport> {
    const { groups } = this.#calls;
    const record = await this.#calls.find(this.name, waitOptions('group.status', options));
    return {
      ...groups.describe(record),
      local: groups.replicas.held.get(record.id)?.group.status(),
    };
  }

  /** Gives the group a replica on a node, and pins it. Resolves when that votes; by default it waits without limit. */
  async addVoter(node: number, options: WaitOptions = {}): Promise<void> {
    const { id } = await this.#order('invite', node, waitOptions('group.addVoter', options));
    const stage = await this.#untilAtRest(id, node, options);
    if (stage !== 'voting') throw this.#calls.groups.registry.cannotTake(node);
  }

  /** Takes the replica off a node, and pins the group. Resolves when it is gone; by default it waits without limit. */
  async removeVoter(node: number, options: WaitOptions = {}): Promise<void> {
    const { id } = await this.#order('dismiss', node, waitOptions('group.removeVoter', options));
    await this.#untilAtRest(id, node, options);
  }

  /** Has a voter lead whenever it is up, and pins the group. The handover follows in a moment. */
  async preferLeader(node: number, options: WaitOptions = {}): Promise<void> {
    await this.#order('prefer', node, waitOptions('group.preferLeader', options));
  }

  async #order(
    type: 'invite' | 'dismiss' | 'prefer',
    node: number,
    options: WaitOptions,
  ): Promise<GroupRecord> {
    const { registry } = this.#calls.groups;
    const record = await this.#calls.find(this.name, options);
    registry.nodeOf(idArgument(node));
    if (type === 'invite' && registry.directory.draining.has(node)) throw registry.cannotTake(node);
    await registry.propose({ type, group: record.id, node, isByHand: true }, options);
    return record;
  }

  async #untilAtRest(id: number, node: number, options: WaitOptions): Promise<string> {
    const { registry } = this.#calls.groups;
    const stage = (): string => {
      const record = registry.directory.groups.get(id);
      return (record && !record.isRemoved && replicaOn(record, node)?.stage) || 'gone';
    };
    const isAtRest = (): boolean => stage() === 'voting' || stage() === 'gone';
    const what = `the replica on node ${node} is still moving`;
    await registry.until(isAtRest, what, patiently(options));
    return stage();
  }
}
