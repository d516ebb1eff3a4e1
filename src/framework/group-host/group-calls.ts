// Calls to the state machines of many groups, whichever node holds them.
import { KeelsonError } from '../../base/errors.ts';
import type { Cancel, Reply } from '../../base/reply.ts';
import { countingDown, DEFAULT_TIMEOUT_MS, type WaitOptions } from '../../base/wait.ts';
import { consistencyArgument } from '../../client/arguments.ts';
import { Calls } from '../../client/calls/calls.ts';
import type { CallCounts } from '../../kv/serving/call-counts.ts';
import type { Codec } from '../../node/apply/state-machine.ts';
import type { GroupId } from '../../protocol/ids.ts';
import type { RequestId } from '../../protocol/request-id.ts';
import type { GroupRecord } from '../../shard/directory/records.ts';
import type { Registry } from '../../shard/directory/registry.ts';
import type { Groups } from '../../shard/groups.ts';
import { encodeArgument, type MachineReadOptions } from '../machine.ts';
import { structuredCodec } from '../structured-codec.ts';
import { unknownGroup } from './group-events.ts';
import type { LeaderSource, MaybeLeader } from './group-leader.ts';
import type { MachineReplica, Message, Outcome } from './group-machine.ts';

interface Addressed extends Message {
  readonly group: GroupId;
}

/** Each call is retried until its deadline, and a command applies once. */
export class GroupCalls<Command, Result, Query, Answer> implements LeaderSource {
  readonly groups: Groups<Message, Outcome<Result>, MachineReplica<Result>>;
  readonly #codec: Codec<Command> | undefined;
  readonly #calls: Calls<Addressed, Outcome<Result>>;
  readonly #counts: CallCounts | undefined;

  constructor(
    groups: GroupCalls<Command, Result, Query, Answer>['groups'],
    codec: Codec<Command> | undefined,
    counts: CallCounts | undefined,
  ) {
    const { platform, time } = groups.registry.node.host;
    this.groups = groups;
    this.#codec = codec;
    this.#counts = counts;
    this.#calls = new Calls<Addressed, Outcome<Result>>({
      platform,
      timeoutMs: DEFAULT_TIMEOUT_MS,
      isWrite: ({ kind }) => kind === 'command',
      bytesOf: ({ data }) => data.length,
      target: {
        get appliedIndex(): number {
          return time.nowMs();
        },
        send: (message, id: RequestId | undefined, reply) =>
          groups.send(message.group, message, id, reply),
      },
    });
  }

  get registry(): Registry {
    return this.groups.registry;
  }

  localLeaderOf(id: GroupId): MaybeLeader {
    return this.groups.replicas.serving(id)?.group.leader.state;
  }

  askLeader(
    id: GroupId,
    known: MaybeLeader,
    { resolve, reject }: Reply<MaybeLeader>,
  ): Cancel | undefined {
    const message = { kind: 'leader', data: structuredCodec.encode(known) } as const;
    const reply: Reply<Outcome<Result>> = {
      resolve: (outcome) => resolve((outcome as { answer: MaybeLeader }).answer),
      reject,
    };
    const held = this.groups.replicas.serving(id);
    if (held) return held.handle(message, undefined, reply);
    if (this.registry.isAtSecondVersion) return this.groups.send(id, message, undefined, reply);
    reject(
      new KeelsonError(
        'UNSUPPORTED_VERSION',
        "Asking another node for a group's leader needs version 2 of the cluster",
      ),
    );
    return undefined;
  }

  async propose(name: string, command: Command, options: WaitOptions): Promise<Result> {
    const data = encodeArgument('command', command, this.#codec);
    return ((await this.#call(name, 'command', data, options)) as { result: Result }).result;
  }

  async read(name: string, query: Query, options: MachineReadOptions): Promise<Answer> {
    const level = consistencyArgument(options.consistency) ?? 'linearizable';
    const data = encodeArgument('query', query, undefined);
    return ((await this.#call(name, level, data, options)) as { answer: Answer }).answer;
  }

  /** Asks the cluster, since the group may be newer than this node's copy of the directory. */
  async find(name: string, options: WaitOptions): Promise<GroupRecord> {
    const { registry } = this.groups;
    await registry.refresh(options);
    const record = registry.directory.named(name);
    if (record) return record;
    throw unknownGroup(name);
  }

  async #call(
    name: string,
    kind: Message['kind'],
    data: Uint8Array,
    options: WaitOptions,
  ): Promise<Outcome<Result>> {
    const known = this.registry.directory.named(name);
    if (known) return this.#send({ group: known.id, kind, data }, options);
    const left = countingDown(this.registry.node.host.platform.clock, options);
    const { id: group } = await this.find(name, options);
    return this.#send({ group, kind, data }, left());
  }

  #send(message: Addressed, options: WaitOptions): Promise<Outcome<Result>> {
    return new Promise((resolve, reject) => {
      const reply: Reply<Outcome<Result>> = { resolve, reject };
      const operation = message.kind === 'command' ? 'propose' : 'read';
      const counted = this.#counts?.countOfMachine(operation, reply);
      this.#calls.start(message, options, counted ?? reply);
    });
  }
}
