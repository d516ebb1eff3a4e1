// The types of a node, worked out from the type of its state machine.
import type { ApplyContext, StateMachine } from '../../node/apply/state-machine.ts';
import type { MachineOptions } from '../machine.ts';
import type { RaftNode } from './raft-node.ts';

/** Any state machine, whatever its commands and results. */
export type AnyMachine = StateMachine<never, unknown, never>;
/** What a state machine's `apply` takes. */
export type CommandOf<Machine extends AnyMachine> = Parameters<Machine['apply']>[0];
/** What a state machine's `apply` returns or resolves to. */
export type ResultOf<Machine extends AnyMachine> = Awaited<ReturnType<Machine['apply']>>;
/** What a state machine's `apply` emits. */
export type EventOf<Machine extends AnyMachine> =
  Parameters<Machine['apply']>[1] extends ApplyContext<infer Event> ? Event : unknown;
/** The `RaftNode` that runs a state machine. */
export type NodeOf<Machine extends AnyMachine> = RaftNode<
  CommandOf<Machine>,
  ResultOf<Machine>,
  EventOf<Machine>
>;

/** Has the nodes of a test cluster run a state machine of your own, in place of the store. */
export interface MachineOnEachNode<Machine extends AnyMachine>
  extends Omit<MachineOptions<CommandOf<Machine>, ResultOf<Machine>, unknown>, 'stateMachine'> {
  /** Called at each start of a node. It makes a new state machine, which shares nothing with any other. */
  stateMachine(id: number): Machine;
}
