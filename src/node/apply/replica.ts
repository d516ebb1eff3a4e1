import { inspect } from 'node:util';
import { invariant, KeelsonError, messageOf } from '../../base/errors.ts';
import type { RequestId } from '../../protocol/request-id.ts';
import { type Entry, entryBytes, LOG_START, type LogPosition } from '../../raft/entry.ts';
import {
  type LoggedMembership,
  membershipIn,
  NO_MEMBERSHIP,
  versionOf,
} from '../../raft/membership.ts';
import type { Chunk, SnapshotHeader } from '../../storage/snapshots/snapshot-file.ts';
import { captureContents, restoreContents } from '../snapshots/contents.ts';
import { decodeProposal } from '../writes/proposal.ts';
import {
  type FrozenTable,
  type Outcome,
  RequestTable,
  type Slot,
  type TableRules,
} from './request-table.ts';
import type { ApplyContext, Program } from './state-machine.ts';

export interface ReplicaListener<Result> {
  /** Told of every command that is applied, whichever node it came from. */
  outcome(id: RequestId, outcome: Outcome<Result>): void;
  event(event: unknown): void;
  membership(logged: LoggedMembership): void;
}

/** A replica at one instant. Its chunks can be read while it goes on. */
export interface Capture extends LogPosition {
  readonly membership: LoggedMembership;
  readonly chunks: AsyncIterable<Chunk>;
}

interface Work<Result> {
  readonly command: unknown;
  readonly context: ApplyContext;
  readonly slot: Slot<Result>;
}

/** One node's copy of all that follows from the committed log. One call runs on it at a time. */
export class Replica<Result> {
  /** Nobody listens while the stored log is replayed. */
  listener: ReplicaListener<Result> | undefined;
  /** Of all the entries applied since the start. */
  appliedBytes = 0;
  /** A state machine that persists itself holds the commands through here already. */
  persistedIndex = 0;
  /** Meanwhile the state machine may hold part of one state and part of another. */
  isRestoring = false;
  readonly #program: Program<Result>;
  readonly #observe: ((entry: Entry) => void) | undefined;
  readonly #tableRules: TableRules;
  readonly #events: unknown[] = [];
  readonly #emit = (event: unknown): void => void this.#events.push(event);
  #requests: RequestTable<Result>;
  #applied: LogPosition = LOG_START;
  #membership: LoggedMembership = NO_MEMBERSHIP;

  constructor(
    program: Program<Result>,
    observe?: (entry: Entry) => void,
    tableRules: TableRules = {},
  ) {
    this.#tableRules = tableRules;
    this.#program = program;
    this.#observe = observe;
    this.#requests = this.#newTable();
  }

  get applied(): LogPosition {
    return this.#applied;
  }

  get membership(): LoggedMembership {
    return this.#membership;
  }

  /** While the state machine is ahead of the log, the two show no one instant. */
  get canCapture(): boolean {
    return this.#applied.index >= Math.max(1, this.persistedIndex);
  }

  /** A new client's write is refused if its `sinceIndex` is below this. */
  get forgottenThrough(): number {
    return this.#requests.forgottenThroughIndex;
  }

  /** What a write came to, if it has applied and is still remembered. */
  resultOf(id: RequestId): Result | undefined {
    return this.#requests.resultOf(id);
  }

  async start(): Promise<void> {
    const index = (await this.#program.stateMachine.start?.()) ?? 0;
    // No index is above NaN, so every command would be skipped in silence.
    if (!Number.isSafeInteger(index) || index < 0) {
      await this.#program.stateMachine.stop?.();
      const problem = `start() must give the index of an entry or nothing, not ${inspect(index)}`;
      throw new KeelsonError('INVALID_CONFIG', problem);
    }
    this.persistedIndex = index;
  }

  async stop(): Promise<void> {
    const { stateMachine } = this.#program;
    try {
      await stateMachine.flush?.();
    } finally {
      await stateMachine.stop?.();
    }
  }

  /** Takes the entries that follow `applied`. Gives a promise only if the state machine does. */
  apply(entries: readonly Entry[]): Promise<void> | undefined {
    return this.#program.stateMachine.applyBatch
      ? this.#applyBatch(entries)
      : this.#applyFrom(entries, 0);
  }

  async capture(): Promise<Capture> {
    const { index, term } = this.#applied;
    await this.#program.stateMachine.flush?.();
    const chunks = await captureContents(this.#program, this.#requests.freeze());
    return { index, term, membership: this.#membership, chunks };
  }

  /** With `keepsState`, the state machine holds that instant or a later one, and is left alone. */
  async restore(
    header: SnapshotHeader,
    chunks: AsyncIterable<Chunk>,
    keepsState = false,
  ): Promise<void> {
    const position = { index: header.index, term: header.term };
    this.isRestoring = true;
    const table = await restoreContents(this.#program, chunks, keepsState ? undefined : position);
    this.isRestoring = false;
    if (!keepsState) this.persistedIndex = 0;
    this.#requests = this.#newTable(table);
    this.#applied = position;
    this.#setMembership(header.membership);
  }

  #applyFrom(entries: readonly Entry[], start: number): Promise<void> | undefined {
    for (let at = start; at < entries.length; at++) {
      const entry = entries[at] as Entry;
      try {
        if (entry.kind !== 'command') {
          this.#finish(entry);
          continue;
        }
        const { id, command } = decodeProposal(entry.data);
        const slot = this.#requests.enter(id, entry.index);
        if (this.#isDue(slot, entry)) {
          const { commands, stateMachine } = this.#program;
          const result = stateMachine.apply(commands.decode(command), this.#contextOf(entry));
          if (result instanceof Promise) {
            return this.#await(result, entry, id, slot).then(() =>
              this.#applyFrom(entries, at + 1),
            );
          }
          this.#requests.fill(slot, result as Result);
        }
        this.#finish(entry, id, slot);
      } catch (cause) {
        throw cannotApply([entry], cause);
      }
    }
    this.#requests.trim();
    return undefined;
  }

  async #await(
    result: Promise<Result>,
    entry: Entry,
    id: RequestId,
    slot: Slot<Result>,
  ): Promise<void> {
    try {
      this.#requests.fill(slot, await result);
    } catch (cause) {
      throw cannotApply([entry], cause);
    }
    this.#finish(entry, id, slot);
  }

  async #applyBatch(entries: readonly Entry[]): Promise<void> {
    const { commands, stateMachine } = this.#program;
    const batch: Work<Result>[] = [];
    try {
      const steps = entries.map((entry) => {
        if (entry.kind !== 'command') return { entry };
        const { id, command } = decodeProposal(entry.data);
        const slot = this.#requests.enter(id, entry.index);
        if (this.#isDue(slot, entry)) {
          batch.push({ command: commands.decode(command), context: this.#contextOf(entry), slot });
        }
        return { entry, id, slot };
      });
      const results = batch.length > 0 ? await stateMachine.applyBatch?.(batch) : [];
      invariant(results?.length === batch.length, 'applyBatch gives one result for each command');
      for (const [at, { slot }] of batch.entries())
        this.#requests.fill(slot, results[at] as Result);
      for (const { entry, id, slot } of steps) this.#finish(entry, id, slot);
    } catch (cause) {
      throw cannotApply(entries, cause);
    }
    this.#requests.trim();
  }

  #isDue(slot: Slot<Result>, { index }: Entry): boolean {
    return slot.index === index && index > this.persistedIndex;
  }

  #contextOf({ index, term, timeMs }: Entry): ApplyContext {
    return {
      index,
      term,
      timeMs,
      emit: this.#emit,
      version: versionOf(this.#membership.membership),
    };
  }

  #finish(entry: Entry, id?: RequestId, slot?: Slot<Result>): void {
    this.#applied = entry;
    this.appliedBytes += entryBytes(entry);
    this.#observe?.(entry);
    if (entry.kind === 'membership') this.#setMembership(membershipIn(entry));
    if (this.#events.length > 0) {
      for (const event of this.#events.splice(0)) this.listener?.event(event);
    }
    if (id && slot) this.listener?.outcome(id, slot.outcome);
  }

  #setMembership(logged: LoggedMembership): void {
    this.#membership = logged;
    this.listener?.membership(logged);
  }

  #newTable(frozen?: FrozenTable<Result>): RequestTable<Result> {
    const { stateMachine } = this.#program;
    const weigh = (result: Result): number => stateMachine.resultBytes?.(result) ?? 0;
    return new RequestTable(weigh, frozen, this.#tableRules);
  }
}

function cannotApply(entries: readonly Entry[], cause: unknown): KeelsonError {
  const [first, last] = [entries[0], entries.at(-1)];
  const which =
    first === last ? `entry ${first?.index}` : `entries ${first?.index} to ${last?.index}`;
  const code = cause instanceof KeelsonError ? cause.code : 'INTERNAL';
  const failure = `Cannot apply ${which} of term ${last?.term}`;
  return new KeelsonError(code, `${failure}: ${messageOf(cause)}`, { cause });
}
