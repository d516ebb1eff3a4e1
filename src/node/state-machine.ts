import type { LogPosition } from '../raft/entry.ts';

/** The entry that carries a command. It is the same on every replica. */
export interface ApplyContext extends LogPosition {
  /** The leader's wall clock when it took the command: the only time that `apply` may use. */
  readonly timeMs: number;
}

/** The state that a group replicates. */
export interface StateMachine<Result> {
  /**
   * Must be deterministic, and must copy what it keeps of `command`. A refusal is a result; an
   * exception stops the node.
   */
  apply(command: Uint8Array, context: ApplyContext): Result;
  /** What a result weighs while it is kept to answer a retry. The same on every replica. */
  resultBytes(result: Result): number;
}
