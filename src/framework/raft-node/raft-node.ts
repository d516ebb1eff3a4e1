import { type EventOptions, EventStream } from '../../base/event-stream.ts';
import type { BackupOptions } from '../../client/admin/backup.ts';
import { MemberChanges } from '../../client/admin/member-changes.ts';
import { checkOptions, EVENT_OPTIONS } from '../../client/option-names.ts';
import { loadNodeSettings } from '../../config/load.ts';
import { invalidConfig, type NodeOptions, type Settings } from '../../config/schema.ts';
import { readNodeOptions } from '../../config/settings.ts';
import type { Group } from '../../node/group.ts';
import type { NodeStatus } from '../../protocol/node-status.ts';
import { assemble, systemRuntime } from '../../server/assembly.ts';
import type { LocalNode } from '../../server/local-node.ts';
import { NodeHandle } from '../../server/node-handle.ts';
import type { Runtime } from '../../server/runtime.ts';
import { backupOf, restoreNode } from '../backups.ts';
import {
  MachineCalls,
  type MachineOptions,
  type MachineReadOptions,
  type ProposeOptions,
  programOf,
} from '../machine.ts';

/** The options of `RaftNode.start`: those of any node, and the state machine. */
export type RaftNodeOptions<Command, Result, Event = unknown> = NodeOptions &
  MachineOptions<Command, Result, Event>;

/** One node of a cluster that replicates a state machine of your own. */
export class RaftNode<Command, Result, Event = unknown> extends NodeHandle {
  /** Changes the membership. */
  readonly cluster: MemberChanges;
  readonly #running: LocalNode;
  readonly #group: Group<Awaited<Result>>;
  readonly #calls: MachineCalls<Command, Awaited<Result>>;

  /** Creates or reopens a node. By the time that it resolves, the stored log has been applied. */
  static start<Command, Result, Event = unknown>(
    options: RaftNodeOptions<Command, Result, Event>,
  ): Promise<RaftNode<Command, Result, Event>> {
    return RaftNode.startIn(options, undefined);
  }

  /** @internal */
  static async startIn<Command, Result, Event>(
    options: RaftNodeOptions<Command, Result, Event>,
    runtime: Runtime | undefined,
    loaded?: Settings,
  ): Promise<RaftNode<Command, Result, Event>> {
    if (typeof options !== 'object' || options === null)
      throw invalidConfig('RaftNode.start needs an object of options with a stateMachine');
    const { stateMachine, codec, resultCodec, ...rest } = options;
    const program = programOf<Command, Result, Event>({ stateMachine, codec, resultCodec });
    const settings = loaded ?? (runtime ? readNodeOptions(rest) : await loadNodeSettings(rest));
    const { running, opened, counts } = await assemble(
      settings,
      runtime ?? systemRuntime(settings),
      'machine',
      async ({ node, main }) => ({ group: await node.openGroup({ ...main, program }) }),
    );
    return new RaftNode(
      running,
      opened.group,
      new MachineCalls(opened.group, running.node.host.platform, codec, counts),
    );
  }

  /**
   * Fills a new `dataDir` from a backup, for one founder of a new cluster. Give it the options that
   * the node is then started with, and each founder the same file.
   */
  static async restore(file: string, options: NodeOptions): Promise<void> {
    await restoreNode('machine', file, { ...options }, {});
  }

  private constructor(
    running: LocalNode,
    group: Group<Awaited<Result>>,
    calls: MachineCalls<Command, Awaited<Result>>,
  ) {
    super(running);
    this.cluster = new MemberChanges((change, options) => running.change(change, options));
    this.#running = running;
    this.#group = group;
    this.#calls = calls;
  }

  /**
   * Has a command applied on every node, once, and resolves to what `apply` returned on this one.
   * Any node takes it. A failure other than `OUTCOME_UNKNOWN` means that it was not applied.
   */
  propose(command: Command, options: ProposeOptions = {}): Promise<Awaited<Result>> {
    return this.#calls.propose(command, options);
  }

  /** Calls `look` once this node's state is fresh enough, and resolves to what it returns. */
  read<Value>(look: () => Value, options: MachineReadOptions = {}): Promise<Awaited<Value>> {
    return this.#calls.read(look, options);
  }

  /** What `apply` emits on this node from now on. Commands that a snapshot skips emit nothing here. */
  events(options: EventOptions = {}): EventStream<Event> {
    return new EventStream(this.#group.events, checkOptions('events', options, EVENT_OPTIONS));
  }

  /** The bytes of a backup file that holds every command acknowledged before the call. */
  backup(options: BackupOptions = {}): AsyncGenerator<Uint8Array, void> {
    return backupOf(this.#running.node, options);
  }

  /** This node's view of itself and its cluster. */
  status(): NodeStatus {
    return this.#running.node.statusOf(this.#group);
  }
}
