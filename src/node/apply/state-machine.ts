import type { LogPosition } from '../../raft/entry.ts';

/** A value, or a promise of one. */
type Awaitable<Value> = Value | Promise<Value>;

/** The entry that carries a command. It is the same on every replica. */
export interface ApplyContext<Event = unknown> extends LogPosition {
  /** The leader's wall clock when it took the command: the only time that `apply` may use. */
  readonly timeMs: number;
  /** Tells this node's subscribers, once the command has been applied. */
  emit(event: Event): void;
  /**
   * The version of the group at this entry. A rule of the store that has changed goes by it.
   * @internal
   */
  readonly version?: number;
}

/** All of a state at one instant: in one piece, or in chunks. */
export type SnapshotData = Uint8Array | Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

/** The state that a group replicates. Only `apply`, `snapshot` and `restore` are required. */
export interface StateMachine<Command = unknown, Result = unknown, Event = unknown> {
  /**
   * Changes the state. It must be deterministic. To refuse a command, return a result that says so:
   * an exception stops the node.
   */
  apply(command: Command, context: ApplyContext<Event>): Result;
  /**
   * Captures the state. Nothing is applied until it has returned, or has given its first chunk.
   * Later chunks are read while commands are applied, so they must come from a frozen view.
   */
  snapshot(): Awaitable<SnapshotData>;
  /** Replaces the whole state by that of a snapshot, which was taken at `position`. */
  restore(bytes: Uint8Array, position: LogPosition): Awaitable<void>;

  /** Used in place of `restore`, and given the chunks as `snapshot` gave them. */
  restoreStream?(chunks: AsyncIterable<Uint8Array>, position: LogPosition): Promise<void>;
  /** Used in place of `apply`, for all the commands that are ready. Gives a result for each. */
  applyBatch?(
    batch: readonly { readonly command: Command; readonly context: ApplyContext<Event> }[],
  ): Awaitable<readonly Awaited<NoInfer<Result>>[]>;
  /**
   * Called first. A state that persists itself returns the index of the last command that it holds,
   * stored in the same transaction as the data, and is given only later ones.
   */
  start?(): Awaitable<number | undefined> | Awaitable<void>;
  /** Makes what has been applied durable. Called before each snapshot, and before `stop`. */
  flush?(): Awaitable<void>;
  /** Called last. */
  stop?(): Awaitable<void>;
  /** The memory that a result holds, while it is kept to answer a retry. By default 0. */
  resultBytes?(result: Awaited<NoInfer<Result>>): number;
}

/** Turns values into bytes and back. */
export interface Codec<Value> {
  /** Gives bytes that `decode` turns into an equal value. */
  encode(value: Value): Uint8Array;
  /** Must copy what it keeps of `bytes`. */
  decode(bytes: Uint8Array): Value;
}

export interface Checkpoints {
  /** As `snapshot`, but the chunks can be restored only on this node. */
  take(): SnapshotData;
  /** About what a whole snapshot would hold. */
  stateBytes(): number;
}

/** A state machine, with the codecs for its commands in the log and its results in snapshots. */
export interface Program<Result> {
  readonly stateMachine: StateMachine<unknown, unknown, unknown>;
  readonly commands: Pick<Codec<unknown>, 'decode'>;
  readonly results: Codec<Result>;
  /** While this holds, `apply` has paused in a state that no read may see. */
  readonly isMidCommand?: () => boolean;
  /** Shown the commands that share an entry before the first is applied. It must change nothing. */
  readonly prefetch?: ((commands: readonly unknown[]) => void) | undefined;
  /** The state machine never changes a chunk of a snapshot that it has given, so none is copied. */
  readonly givesAwayChunks?: boolean;
  /** For a state that keeps most of itself in files of its own. Whole snapshots are then taken only for others. */
  readonly checkpoints?: Checkpoints | undefined;
  /** A snapshot or a checkpoint is durable. The only earlier one that is kept is of the same kind. */
  readonly snapshotStored?: () => Promise<void>;
}
