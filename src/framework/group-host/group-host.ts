import { KeelsonError } from '../../base/errors.ts';
import type { WaitOptions } from '../../base/wait.ts';
import type { BackupOptions } from '../../client/admin/backup.ts';
import { idArgument, MemberChanges } from '../../client/admin/member-changes.ts';
import { type Bytes, bytesArgument, invalidArgument } from '../../client/arguments.ts';
import {
  checkOptions,
  type OptionNames,
  WAIT_OPTIONS,
  waitOptions,
} from '../../client/option-names.ts';
import { placedOptionsOf } from '../../config/group-options.ts';
import { loadNodeSettings } from '../../config/load.ts';
import { invalidConfig, type NodeOptions } from '../../config/schema.ts';
import { readNodeOptions } from '../../config/settings.ts';
import { DEFAULT_REPLICATION_FACTOR, MAX_REPLICATION_FACTOR } from '../../config/store-options.ts';
import type { GroupPlacement, NodeStatus } from '../../protocol/node-status.ts';
import { MAX_SHARDS, virtualShardOf } from '../../protocol/virtual-shards.ts';
import { assemble, systemRuntime } from '../../server/assembly.ts';
import type { LocalNode } from '../../server/local-node.ts';
import { NodeHandle } from '../../server/node-handle.ts';
import type { Runtime } from '../../server/runtime.ts';
import type { Registry } from '../../shard/directory/registry.ts';
import { Groups } from '../../shard/groups.ts';
import { drain, orderDrain } from '../../shard/placement/draining.ts';
import { backupOf, restoreNode } from '../backups.ts';
import { GroupCalls } from './group-calls.ts';
import { GroupHandle } from './group-handle.ts';
import { type GroupMachineOptions, openMachine, protocolOf } from './group-machine.ts';
import { Metadata } from './metadata.ts';
import { NodeRequests, type RequestContext } from './node-requests.ts';

const GROUP_NAME = /^[\w.:/@-]{1,128}$/;
const SHARD_NAME = /^shard-\d+$/;

/** The options of `GroupHost.start`: those of any node, and how to make the state machines. */
export type GroupHostOptions<
  Command,
  Result,
  Query = never,
  Answer = never,
  Event = unknown,
> = NodeOptions &
  GroupMachineOptions<Command, Result, Query, Answer, Event> & {
    /** Creates this many groups, `shard-1` and on, for `groupFor`. The same on every node, for good. */
    readonly shards?: number | undefined;
    /** How many nodes hold a group, unless it is created with another number. 3 by default. */
    readonly replicationFactor?: number | undefined;
    /** Answers what other nodes send to this one with `request`. It may return a promise. */
    onRequest?(request: unknown, context: RequestContext): unknown;
  };

/** The options of `createGroup`. */
export interface CreateGroupOptions extends WaitOptions {
  /** How many nodes hold it. */
  readonly replicationFactor?: number | undefined;
  /** The nodes that hold it, in place of those that the cluster would choose. It is then pinned. */
  readonly nodes?: readonly number[] | undefined;
}

const CREATE_OPTIONS: OptionNames<CreateGroupOptions> = {
  replicationFactor: true,
  nodes: true,
  ...WAIT_OPTIONS,
};

/** One node's view of itself, its cluster and its groups. */
export interface HostStatus extends NodeStatus {
  /** The replicas that run on this node, and of those, how many lead and how many sleep. */
  readonly groups: { readonly held: number; readonly leading: number; readonly asleep: number };
  /** The nodes that are drained, or being drained. */
  readonly draining: readonly number[];
  /** How often the node's one timer has run, and how late: the last time, and at worst. */
  readonly loop: { readonly ticks: number; readonly lagMs: number; readonly maxLagMs: number };
}

/** One node of a cluster that runs many Raft groups, each with a state machine of your own. */
export class GroupHost<
  Command,
  Result,
  Query = never,
  Answer = never,
  Event = unknown,
> extends NodeHandle {
  /** Changes which nodes are in the cluster. */
  readonly cluster: MemberChanges;
  /** A small map of your own, which every node holds. */
  readonly metadata: Metadata;
  readonly #requests: NodeRequests;
  readonly #calls: GroupCalls<Command, Awaited<Result>, Query, Answer>;
  readonly #registry: Registry;
  readonly #replicationFactor: number;

  /** Creates or reopens a node. New groups start once the cluster has a leader; `waitReady` tells. */
  static start<Command, Result, Query = never, Answer = never, Event = unknown>(
    options: GroupHostOptions<Command, Result, Query, Answer, Event>,
  ): Promise<GroupHost<Command, Result, Query, Answer, Event>> {
    return GroupHost.startIn(options, undefined);
  }

  /** @internal */
  static async startIn<Command, Result, Query, Answer, Event>(
    options: GroupHostOptions<Command, Result, Query, Answer, Event>,
    runtime: Runtime | undefined,
  ): Promise<GroupHost<Command, Result, Query, Answer, Event>> {
    if (typeof options?.stateMachine !== 'function') {
      throw invalidConfig(
        'Option stateMachine is needed: a function that returns a new state machine for each group',
      );
    }
    const {
      stateMachine,
      codec,
      resultCodec,
      onRequest,
      shards = 0,
      replicationFactor = DEFAULT_REPLICATION_FACTOR,
      ...rest
    } = options;
    const machine = { stateMachine, codec, resultCodec };
    if (onRequest !== undefined && typeof onRequest !== 'function')
      throw invalidConfig('Option onRequest must be a function that answers a request');
    if (!isWithin(shards, 0, MAX_SHARDS))
      throw invalidConfig(`Option shards must be a whole number, and at most ${MAX_SHARDS}`);
    if (!isWithin(replicationFactor, 1, MAX_REPLICATION_FACTOR))
      throw invalidConfig(`Option ${FACTOR_RULE}`);
    const settings = runtime ? readNodeOptions(rest) : await loadNodeSettings(rest);
    const { running, opened, counts } = await assemble(
      settings,
      runtime ?? systemRuntime(settings),
      'groups',
      async ({ node, main, lifetime }) => {
        const groups = await Groups.open(node, {
          main,
          shards,
          replicationFactor,
          options: placedOptionsOf(settings),
          protocol: protocolOf<Awaited<Result>>(resultCodec),
          open: (setup, { id, name }) => openMachine(node, setup, machine, { id, name }),
          figuresOf: (replica) => replica.figures(),
        });
        const requests = new NodeRequests(groups.registry, onRequest);
        return { group: groups.registry.group, groups: lifetime.own(groups), requests };
      },
    );
    return new GroupHost(
      running,
      new GroupCalls(opened.groups, codec, counts),
      opened.requests,
      replicationFactor,
    );
  }

  /**
   * Fills a new `dataDir` from a backup, for one founder of a new cluster. Give it the options that
   * the node is then started with, and each founder the same file. The groups are spread over the founders.
   */
  static async restore(
    file: string,
    options: NodeOptions & Pick<GroupHostOptions<never, never>, 'shards' | 'replicationFactor'>,
  ): Promise<void> {
    const { shards, replicationFactor, ...rest } = { ...options };
    await restoreNode('groups', file, rest, { shards, replicationFactor });
  }

  private constructor(
    running: LocalNode,
    calls: GroupCalls<Command, Awaited<Result>, Query, Answer>,
    requests: NodeRequests,
    replicationFactor: number,
  ) {
    super(running);
    this.#requests = requests;
    this.metadata = new Metadata(calls.registry);
    this.#calls = calls;
    this.#registry = calls.groups.registry;
    this.#replicationFactor = replicationFactor;
    this.cluster = new MemberChanges((change, options) => running.change(change, options));
  }

  /**
   * For the simulator, which compares the nodes' copies.
   * @internal
   */
  get registry(): Registry {
    return this.#registry;
  }

  /** Creates a group, unless there is one of that name. Any node may ask. */
  async createGroup(
    name: string,
    options: CreateGroupOptions = {},
  ): Promise<GroupHandle<Command, Awaited<Result>, Query, Answer, Event>> {
    checkOptions('createGroup', options, CREATE_OPTIONS);
    const { nodes, replicationFactor: size = nodes?.length ?? this.#replicationFactor } = options;
    if (SHARD_NAME.test(nameArgument(name)))
      throw invalidArgument(`The name ${name} is reserved for a shard`);
    if (nodes && !Array.isArray(nodes)) throw invalidArgument('nodes must be an array of node ids');
    if (!isWithin(size, 1, MAX_REPLICATION_FACTOR)) throw invalidArgument(FACTOR_RULE);
    if (nodes && (nodes.length !== size || new Set(nodes).size !== size))
      throw invalidArgument('nodes must list as many different nodes as replicationFactor');
    const registry = this.#registry;
    await registry.refresh(options);
    const candidates = nodes?.map((id) => registry.nodeOf(id)) ?? registry.candidatesFor(size);
    const isPinned = nodes !== undefined;
    await registry.propose({ type: 'create', name, size, candidates, isPinned }, options);
    return this.group(name);
  }

  /** Removes a group, if there is one, and has every node drop its log and snapshots. */
  async removeGroup(name: string, options: WaitOptions = {}): Promise<void> {
    if (SHARD_NAME.test(nameArgument(name))) throw invalidArgument('A shard cannot be removed');
    await this.#registry.refresh(waitOptions('removeGroup', options));
    const group = this.#registry.directory.named(name)?.id;
    if (group !== undefined) await this.#registry.propose({ type: 'remove', group }, options);
  }

  /** The way to a group, wherever it lives. Its calls fail with `UNKNOWN_GROUP` if there is none. */
  group(name: string): GroupHandle<Command, Awaited<Result>, Query, Answer, Event> {
    return new GroupHandle(nameArgument(name), this.#calls);
  }

  /** The shard that a key belongs to. Keys with the same `{tag}` share one. Call `waitReady` first. */
  groupFor(key: Bytes): GroupHandle<Command, Awaited<Result>, Query, Answer, Event> {
    const shard = this.#registry.directory.table[virtualShardOf(bytesArgument('key', key))];
    if (shard !== undefined) return this.group(`shard-${shard}`);
    throw this.#calls.groups.shards === 0
      ? invalidArgument('groupFor needs the option shards')
      : new KeelsonError(
          'CLUSTER_UNAVAILABLE',
          'The shards are not known yet; call waitReady first',
        );
  }

  /** Every group of the cluster and where it lives, as far as this node knows. */
  groups(): GroupPlacement[] {
    return this.#registry.directory.liveGroups.map((each) => this.#calls.groups.describe(each));
  }

  /**
   * Has the `onRequest` of a node, which may be this one, answer a request. It is handled at most once,
   * and is not replicated. After `OUTCOME_UNKNOWN` it may have been handled, and after any other error it was not.
   */
  async request<Answered = unknown>(
    id: number,
    request: unknown,
    options: WaitOptions = {},
  ): Promise<Answered> {
    const wait = waitOptions('request', options);
    return (await this.#requests.send(idArgument(id), request, wait)) as Answered;
  }

  /** Moves every replica off a node, and resolves when it has none. It waits without limit by default. */
  async drain(id: number, options: WaitOptions = {}): Promise<void> {
    await drain(this.#registry, idArgument(id), waitOptions('drain', options));
  }

  /** Lets a drained node take replicas again. */
  async undrain(id: number, options: WaitOptions = {}): Promise<void> {
    await orderDrain(this.#registry, idArgument(id), false, waitOptions('undrain', options));
  }

  /** The bytes of one backup file of every group, which holds each command acknowledged before the call. */
  backup(options: BackupOptions = {}): AsyncGenerator<Uint8Array, void> {
    return backupOf(this.#registry.node, options);
  }

  /** This node's view of itself, its cluster and its groups. */
  status(): HostStatus {
    const { directory, group, node } = this.#registry;
    const held = this.#calls.groups.running;
    return {
      ...node.statusOf(group),
      groups: {
        held: held.length,
        leading: held.filter(({ isLeader }) => isLeader).length,
        asleep: held.filter(({ isAsleep }) => isAsleep).length,
      },
      draining: [...directory.draining],
      loop: { ...node.loop },
    };
  }
}

const FACTOR_RULE = `replicationFactor must be a whole number from 1 to ${MAX_REPLICATION_FACTOR}`;

function isWithin(count: number, least: number, most: number): boolean {
  return Number.isInteger(count) && count >= least && count <= most;
}

function nameArgument(name: string): string {
  if (typeof name === 'string' && GROUP_NAME.test(name)) return name;
  throw invalidArgument(
    'The name of a group must be 1 to 128 letters, digits, or any of _ . : / @ -',
  );
}
