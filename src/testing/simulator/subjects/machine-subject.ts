import { isUint8Array } from 'node:util/types';
import { crc32 } from 'node:zlib';
import type { NodeOptions } from '../../../config/schema.ts';
import type { MachineOptions } from '../../../framework/machine.ts';
import { RaftNode } from '../../../framework/raft-node/raft-node.ts';
import type { StateMachine } from '../../../node/apply/state-machine.ts';
import type { Consistency } from '../../../protocol/consistency.ts';
import type { Workload } from '../../workloads/workload.ts';
import type { Subject } from './subject.ts';

/** Any state machine, whatever its commands and results. */
export type AnyMachine = StateMachine<never, unknown, never>;
export type CommandOf<Machine extends AnyMachine> = Parameters<Machine['apply']>[0];
export type ResultOf<Machine extends AnyMachine> = Awaited<ReturnType<Machine['apply']>>;

/** A state machine under test. */
export interface MachineUnderTest<Machine extends AnyMachine>
  extends Omit<MachineOptions<CommandOf<Machine>, ResultOf<Machine>, unknown>, 'stateMachine'> {
  /** Makes a new state machine, which is empty and shares nothing with any other. */
  create(): Machine;
  /** Sums up a state, so that two can be compared. By default the bytes of its snapshot are. */
  fingerprint?(stateMachine: Machine): string;
}

/** What a workload calls: one simulated node, which may die in the middle of a call. */
export interface SimulatedNode<Machine extends AnyMachine> {
  propose(command: CommandOf<Machine>): Promise<ResultOf<Machine>>;
  /** Calls `look` with this node's state machine, once that is fresh enough. */
  read<Value>(
    look: (stateMachine: Machine) => Value,
    options?: { readonly consistency?: Consistency | undefined },
  ): Promise<Awaited<Value>>;
}

/** A `RaftNode` with a user's state machine. */
export function machineSubject<Machine extends AnyMachine>(
  { create, fingerprint, codec, resultCodec }: MachineUnderTest<Machine>,
  workload: Workload<SimulatedNode<Machine>>,
): Subject<SimulatedNode<Machine>> {
  return {
    workloads: [workload],
    probe: (node) => node.read(() => undefined),
    async start(options, runtime) {
      const machine = create();
      const stateMachine = machine as StateMachine<CommandOf<Machine>, ResultOf<Machine>>;
      const node = await RaftNode.startIn<CommandOf<Machine>, ResultOf<Machine>, unknown>(
        { ...(options as NodeOptions), stateMachine, codec, resultCodec },
        runtime,
      );
      return {
        stopped: node.stopped,
        changes: node.cluster,
        client: (timeoutMs) => ({
          propose: (command) => node.propose(command, { timeoutMs }),
          read: (look, given) => node.read(() => look(machine), { ...given, timeoutMs }),
        }),
        fingerprint: () => (fingerprint ? fingerprint(machine) : hashOfSnapshot(machine)),
        waitReady: (timeoutMs) => node.waitReady({ timeoutMs }),
        stop: () => node.stop(),
      };
    },
  };
}

function hashOfSnapshot(machine: AnyMachine): string {
  const data = machine.snapshot();
  if (!(Symbol.iterator in data)) {
    throw new TypeError(
      'A state machine whose snapshot is asynchronous needs the option fingerprint',
    );
  }
  let hash = 0;
  for (const chunk of isUint8Array(data) ? [data] : data) hash = crc32(chunk, hash);
  return `a snapshot with the hash ${hash}`;
}
