import { finishNow, Pacer, type Work } from '../base/work.ts';
import type { ApplyContext, StateMachine } from '../node/apply/state-machine.ts';
import type { Command } from '../protocol/generated/store.ts';
import type { KeyValue, Response } from '../protocol/requests.ts';
import type { Status } from '../protocol/store-status.ts';
import { applyInternal } from './commands/internal.ts';
import { foundBytes } from './commands/page.ts';
import { applyBrief, applyRequest, isBrief, isOneKeyWrite } from './commands/requests.ts';
import { finishRestore } from './commands/restoration.ts';
import type { Step, StoreEvent, StoreObserver } from './commands/step.ts';
import { PackedKeys } from './packed/packed-keys.ts';
import type { DeadlineIndex } from './state/deadline-index.ts';
import type { Keys } from './state/keys.ts';
import { SnapshotDecoder } from './state/snapshot-decoder.ts';
import { encodeState } from './state/snapshot-encoder.ts';
import { PUBLIC_SPACE, type SpaceKey } from './state/spaces.ts';
import { State } from './state/state.ts';

export interface StoreParts {
  readonly newKeys?: () => Keys;
  readonly newDeadlines?: (() => DeadlineIndex) | undefined;
  /** Awaited between two slices of a long command. Without it, each command runs to its end at once. */
  readonly nextTurn?: () => Promise<void>;
}

type Totals = Pick<
  Status,
  'compactRevision' | 'dataBytes' | 'keyCount' | 'leaseCount' | 'revision'
>;

/** An internal command has none. */
type Result = Response | undefined;

/** The store, as a state machine like any that a user writes. */
export class Store implements StateMachine<Command, Result | Promise<Result>, StoreEvent> {
  /** Replaced whole when a snapshot is restored, so that nothing derived from the old one survives. */
  state: State;
  observer: StoreObserver | undefined;
  /** A long command has paused, so the state is not one that a reader may see. */
  isMidCommand = false;
  /** The entry that is being applied, and how things stood before it. */
  #entry: { readonly index: number; readonly before: Totals } | undefined;
  readonly #parts: StoreParts;
  readonly #pacer: Pacer | undefined;

  constructor(parts: StoreParts = {}) {
    this.#parts = parts;
    this.state = this.#newState();
    this.#pacer = parts.nextTurn && new Pacer(this.state.keys.sliceLength, parts.nextTurn);
  }

  /** As the last whole entry left them. */
  get totals(): Totals {
    if (this.isMidCommand && this.#entry) return this.#entry.before;
    const { bytes: dataBytes, keys, leases } = this.state;
    const { compactRevision, count: keyCount, revision } = keys;
    return { compactRevision, dataBytes, keyCount, leaseCount: leases.byId.size, revision };
  }

  apply(command: Command, context: ApplyContext<StoreEvent>): Result | Promise<Result> {
    const { request, internal, login } = command;
    const step: Step = { state: this.state, context, observer: this.observer };
    if (context.index !== this.#entry?.index)
      this.#entry = { index: context.index, before: this.totals };
    finishRestore(step);
    if (request && !internal && isBrief(step, request)) return applyBrief(step, request, login);
    return this.#run(this.#applyInSlices(step, command));
  }

  /** See `Program.prefetch`. */
  prefetch(commands: readonly Command[]): void {
    const { keys, leases } = this.state;
    const wanted: SpaceKey[] = [];
    for (const { request, login } of commands) {
      if (!request || !isOneKeyWrite(request)) continue;
      const space = login === undefined ? PUBLIC_SPACE : leases.ofLogin(login)?.space;
      if (space !== undefined) wanted.push({ space, key: request.key });
    }
    keys.prefetch?.(wanted);
  }

  snapshot(): Iterable<Uint8Array> {
    return encodeState(this.state);
  }

  restore(bytes: Uint8Array): void {
    const decoder = new SnapshotDecoder(this.#newState());
    decoder.add(bytes);
    this.state = finishNow(decoder.finish());
  }

  async restoreStream(chunks: AsyncIterable<Uint8Array>): Promise<void> {
    const decoder = new SnapshotDecoder(this.#newState());
    for await (const chunk of chunks) decoder.add(chunk);
    this.state = await this.#run(decoder.finish());
  }

  resultBytes(result: Result): number {
    const sum = (entries: readonly KeyValue[]): number =>
      entries.reduce((bytes, each) => bytes + foundBytes(each), 0);
    switch (result?.type) {
      case 'put':
      case 'delete':
        return result.previous ? foundBytes(result.previous) : 0;
      case 'deleteRange':
        return sum(result.previous);
      case 'get':
      case 'scan':
        return sum(result.found);
      case 'txn':
        return result.responses.reduce((bytes, each) => bytes + 64 + this.resultBytes(each), 0);
      default:
        return 0;
    }
  }

  *#applyInSlices(step: Step, { request, internal, login }: Command): Work<Result> {
    this.isMidCommand = true;
    if (internal) yield* applyInternal(step, internal);
    const result = request && (yield* applyRequest(step, request, login));
    this.isMidCommand = false;
    return result;
  }

  #run<Value>(work: Work<Value>): Value | Promise<Value> {
    return this.#pacer ? this.#pacer.run(work) : finishNow(work);
  }

  #newState(): State {
    const { newKeys, newDeadlines } = this.#parts;
    return new State(newKeys?.() ?? new PackedKeys(), newDeadlines?.());
  }
}
