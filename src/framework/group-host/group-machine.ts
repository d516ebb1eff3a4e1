// A replica of a group that runs a user's state machine, and the calls that nodes pass on to it.
import { type KeelsonError, messageOf } from '../../base/errors.ts';
import type { Cancel, Reply } from '../../base/reply.ts';
import { invalidArgument } from '../../client/arguments.ts';
import type { Codec, StateMachine } from '../../node/apply/state-machine.ts';
import type { Node } from '../../node/node.ts';
import type { GroupSetup } from '../../node/node-context.ts';
import { CONSISTENCY_LEVELS, type Consistency } from '../../protocol/consistency.ts';
import { malformed } from '../../protocol/protobuf/protobuf.ts';
import type { GroupRecord } from '../../shard/directory/records.ts';
import type { LocalReplica, ReplicaFigures } from '../../shard/groups.ts';
import type { Protocol } from '../../shard/relay.ts';
import { type MachineOptions, programOf } from '../machine.ts';
import { structuredCodec } from '../structured-codec.ts';
import { awaitOtherLeader, LEADER_WAIT_MS, type MaybeLeader } from './group-leader.ts';

/** The state machine of one of many groups. */
export interface GroupStateMachine<Command, Result, Query = never, Answer = never, Event = unknown>
  extends StateMachine<Command, Result, Event> {
  /** Answers `read`, on a node that holds the group. It must change nothing, and answer at once. */
  query?(query: Query): Answer;
}

/** How the state machines of groups are made, and how their commands and results are stored. */
export interface GroupMachineOptions<Command, Result, Query, Answer, Event = unknown>
  extends Omit<MachineOptions<Command, Result, unknown>, 'stateMachine'> {
  /** Makes an empty state machine, each time that a replica of a group starts on this node. */
  stateMachine(group: {
    /** Unlike the name, it is never used for another group. */
    readonly id: number;
    readonly name: string;
  }): GroupStateMachine<Command, Result, Query, Answer, Event>;
}

/** A command, a query at some level, or the wait for another leader than the one in `data`. */
export interface Message {
  readonly kind: 'command' | Consistency | 'leader';
  readonly data: Uint8Array;
}

export type Outcome<Result> = { readonly result: Result } | { readonly answer: unknown };

export interface MachineReplica<Result> extends LocalReplica<Message, Outcome<Result>> {
  figures(): ReplicaFigures;
}

/** Between nodes, a message is its place in this list and then its data. */
const KINDS = ['command', ...CONSISTENCY_LEVELS, 'leader'] as const;

export function protocolOf<Result>(
  results = structuredCodec as Codec<Result>,
): Protocol<Message, Outcome<Result>> {
  const tagged = (tag: number, data: Uint8Array): Uint8Array =>
    Buffer.concat([Buffer.of(tag), data]);
  return {
    requests: {
      encode: ({ kind, data }) => tagged(KINDS.indexOf(kind), data),
      decode(bytes): Message {
        const kind = KINDS[bytes[0] ?? -1];
        if (!kind) throw malformed('a call to a group is of no known kind');
        return { kind, data: bytes.subarray(1) };
      },
    },
    responses: {
      encode: (outcome) =>
        'result' in outcome
          ? tagged(0, results.encode(outcome.result))
          : tagged(1, structuredCodec.encode(outcome.answer)),
      decode: (bytes) =>
        bytes[0] === 0
          ? { result: results.decode(bytes.subarray(1)) }
          : { answer: structuredCodec.decode(bytes.subarray(1)) },
    },
    waitMsOf: ({ kind }) => (kind === 'leader' ? LEADER_WAIT_MS.known : 0),
  };
}

export async function openMachine<Command, Result, Query, Answer, Event>(
  node: Node,
  setup: Omit<GroupSetup<never>, 'program'>,
  options: GroupMachineOptions<Command, Result, Query, Answer, Event>,
  identity: Pick<GroupRecord, 'id' | 'name'>,
): Promise<MachineReplica<Awaited<Result>>> {
  const stateMachine = options.stateMachine(identity);
  const group = await node.openGroup({
    ...setup,
    program: programOf({ ...options, stateMachine }),
  });
  const query = (data: Uint8Array, reply: Reply<Outcome<Awaited<Result>>>): void => {
    try {
      if (!stateMachine.query) throw new TypeError('the state machine has no method query');
      reply.resolve({ answer: stateMachine.query(structuredCodec.decode(data) as Query) });
    } catch (cause) {
      reply.reject(invalidArgument(`The query failed: ${messageOf(cause)}`));
    }
  };
  const taken = { reads: 0, writes: 0 };
  return {
    group,
    figures: () => ({
      ...taken,
      keyCount: 0,
      dataBytes: group.snapshots.snapshotter.statistics.bytes,
    }),
    handle({ kind, data }, id, reply): Cancel | undefined {
      const reject = (error: KeelsonError): void => reply.reject(error);
      if (kind === 'leader') {
        const known = structuredCodec.decode(data) as MaybeLeader;
        const resolve = (answer: MaybeLeader): void => reply.resolve({ answer });
        return awaitOtherLeader(group, node.host.platform.clock, known, { resolve, reject });
      }
      if (kind === 'command') taken.writes++;
      else taken.reads++;
      if (kind !== 'command') group.read(kind, { resolve: () => query(data, reply), reject });
      else if (id)
        group.write(id, data, { resolve: (result) => reply.resolve({ result }), reject });
      else reject(invalidArgument('A command needs a request id'));
      return undefined;
    },
  };
}
