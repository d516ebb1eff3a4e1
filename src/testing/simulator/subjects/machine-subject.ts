import type { MemberChanges } from '../../../client/admin/member-changes.ts';
import type { EngineOptions } from '../../../config/schema.ts';
import type { MachineOptions } from '../../../framework/machine.ts';
import type {
  AnyMachine,
  CommandOf,
  EventOf,
  MachineOnEachNode,
  NodeOf,
  ResultOf,
} from '../../../framework/raft-node/machine-types.ts';
import { RaftNode } from '../../../framework/raft-node/raft-node.ts';
import type { StateMachine } from '../../../node/apply/state-machine.ts';
import type { Consistency } from '../../../protocol/consistency.ts';
import type { NodeHandle } from '../../../server/node-handle.ts';
import type { Runtime } from '../../../server/runtime.ts';
import type { Workload } from '../../workloads/workload.ts';
import type { Instance, NodeProgram } from '../cluster/instance.ts';
import { fingerprintOfSnapshot, MachineStates } from '../safety/machine-states.ts';
import type { Subject } from './subject.ts';

export type { AnyMachine, CommandOf };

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
  /** Has a command applied on every node, once, and resolves to what `apply` returned. */
  propose(command: CommandOf<Machine>): Promise<ResultOf<Machine>>;
  /** Calls `look` with this node's state machine, once that is fresh enough. */
  read<Value>(
    look: (stateMachine: Machine) => Value,
    options?: { readonly consistency?: Consistency | undefined },
  ): Promise<Awaited<Value>>;
}

/** A `RaftNode` with a user's state machine. */
export function machineSubject<Machine extends AnyMachine>(
  { create, fingerprint = snapshotOf, codec, resultCodec }: MachineUnderTest<Machine>,
  workload: Workload<SimulatedNode<Machine>>,
): Subject<SimulatedNode<Machine>> {
  return {
    workloads: [workload],
    probe: (node) => node.read(() => undefined),
    async start(options, runtime) {
      const machine = create();
      const node = await startNode({ ...options, codec, resultCodec }, machine, runtime);
      return {
        ...instanceOf(node),
        client: (timeoutMs) => ({
          propose: (command) => node.propose(command, { timeoutMs }),
          read: (look, given) => node.read(() => look(machine), { ...given, timeoutMs }),
        }),
        fingerprint: () => fingerprint(machine),
        appliesBatches: machine.applyBatch !== undefined,
      };
    },
  };
}

/** One run of a node in a scripted test. */
export interface ScriptedNode<Machine extends AnyMachine> {
  readonly node: NodeOf<Machine>;
  readonly stateMachine: Machine;
}

/** The same for a script, whose runs are short enough to compare the states after every command. */
export function scriptedMachines<Machine extends AnyMachine>(
  {
    stateMachine: create,
    fingerprint,
    codec,
    resultCodec,
  }: MachineOnEachNode<Machine> & Pick<MachineUnderTest<Machine>, 'fingerprint'>,
  fail: (error: unknown) => void,
): NodeProgram<ScriptedNode<Machine>> {
  const states = new MachineStates(fail);
  return {
    async start(options, runtime) {
      const { id = 1 } = options;
      const stateMachine = create(id);
      const watched = states.watch(id, stateMachine as StateMachine, () =>
        fingerprint ? fingerprint(stateMachine) : fingerprintOfSnapshot(stateMachine.snapshot()),
      );
      const node = await startNode({ ...options, codec, resultCodec }, watched as Machine, runtime);
      return {
        ...instanceOf(node),
        client: () => ({ node, stateMachine }),
        fingerprint: () => undefined,
      };
    },
  };
}

function startNode<Machine extends AnyMachine>(
  options: EngineOptions & Pick<MachineUnderTest<Machine>, 'codec' | 'resultCodec'>,
  machine: Machine,
  runtime: Runtime,
): Promise<NodeOf<Machine>> {
  const stateMachine = machine as StateMachine<
    CommandOf<Machine>,
    ResultOf<Machine>,
    EventOf<Machine>
  >;
  return RaftNode.startIn({ ...options, stateMachine }, runtime);
}

export function instanceOf(
  node: NodeHandle & { readonly cluster: MemberChanges },
): Omit<Instance<never>, 'client' | 'fingerprint'> {
  return {
    stopped: node.stopped,
    changes: node.cluster,
    waitReady: (timeoutMs) => node.waitReady({ timeoutMs }),
    snapshot: () => node.snapshot(),
    stop: () => node.stop(),
  };
}

function snapshotOf(machine: AnyMachine): string {
  const sum = fingerprintOfSnapshot(machine.snapshot());
  if (typeof sum === 'string') return sum;
  sum.catch(() => {});
  throw new TypeError(
    'A state machine whose snapshot is asynchronous needs the option fingerprint',
  );
}
