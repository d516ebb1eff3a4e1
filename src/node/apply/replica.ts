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
import { type Contents, captureContents, restoreContents } from '../snapshots/contents.ts';
import { decodeProposals, type Proposal } from '../writes/proposal.ts';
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
export interface Capture extends LogPosition, Contents {
  readonly membership: LoggedMembership;
}

/** One entry's writes, and the slots of those that have been entered in the table so far. */
interface Work<Result> {
  readonly entry: Entry;
  readonly context: ApplyContext;
  readonly proposals: readonly Proposal[];
  /** Their commands, if those have been decoded ahead. */
  readonly decoded: readonly unknown[] | undefined;
  readonly slots: Slot<Result>[];
}

/** A replica, whatever its state machine. */
export type AnyReplica = Omit<Replica<never>, 'listener' | 'program' | 'resultOf'> & {
  readonly program: Pick<Program<never>, 'checkpoints' | 'snapshotStored'>;
};

/** One node's copy of all that follows from the committed log. One call runs on it at a time. */
export class Replica<Result> {
  /** Nobody listens while the stored log is replayed. */
  listener: ReplicaListener<Result> | undefined;
  /** Of all the entries applied since the start. */
  appliedBytes = 0;
  /** How many writes in those came after another in the same entry. */
  laterWrites = 0;
  /** A state machine that persists itself holds the commands through here already. */
  persistedIndex = 0;
  /** Meanwhile the state machine may hold part of one state and part of another. */
  isRestoring = false;
  readonly program: Program<Result>;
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
    this.program = program;
    this.#observe = observe;
    this.#requests = this.#newTable();
  }

  get applied(): LogPosition {
    return this.#applied;
  }

  get membership(): LoggedMembership {
    return this.#membership;
  }

  get version(): number {
    return versionOf(this.#membership.membership);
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
    const index = (await this.program.stateMachine.start?.()) ?? 0;
    // No index is above NaN, so every command would be skipped in silence.
    if (!Number.isSafeInteger(index) || index < 0) {
      await this.program.stateMachine.stop?.();
      const problem = `start() must give the index of an entry or nothing, not ${inspect(index)}`;
      throw new KeelsonError('INVALID_CONFIG', problem);
    }
    this.persistedIndex = index;
  }

  async stop(): Promise<void> {
    const { stateMachine } = this.program;
    try {
      await stateMachine.flush?.();
    } finally {
      await stateMachine.stop?.();
    }
  }

  /** Takes the entries that follow `applied`. Gives a promise only if the state machine does. */
  apply(entries: readonly Entry[]): Promise<void> | undefined {
    return this.program.stateMachine.applyBatch
      ? this.#applyBatch(entries)
      : this.#applyFrom(entries, 0);
  }

  async capture(isCheckpoint = false): Promise<Capture> {
    const { index, term } = this.#applied;
    await this.program.stateMachine.flush?.();
    const take = isCheckpoint ? this.program.checkpoints?.take : undefined;
    const contents = await captureContents(this.program, this.#requests.freeze(), take);
    return { index, term, membership: this.#membership, ...contents };
  }

  /** With `keepsState`, the state machine holds that instant or a later one, and is left alone. */
  async restore(
    header: SnapshotHeader,
    chunks: AsyncIterable<Chunk>,
    keepsState = false,
  ): Promise<void> {
    const position = { index: header.index, term: header.term };
    this.isRestoring = true;
    const table = await restoreContents(this.program, chunks, keepsState ? undefined : position);
    this.isRestoring = false;
    if (!keepsState) this.persistedIndex = 0;
    this.#requests = this.#newTable(table);
    this.#applied = position;
    this.#setMembership(header.membership);
  }

  /** `begun` is the entry at `start`, if that has been applied in part. */
  #applyFrom(
    entries: readonly Entry[],
    start: number,
    begun?: Work<Result>,
  ): Promise<void> | undefined {
    for (let at = start; at < entries.length; at++) {
      const entry = entries[at] as Entry;
      try {
        const work = at === start && begun ? begun : this.#workOf(entry);
        const waiting = this.#advance(work);
        if (waiting) {
          const fail = (cause: unknown): never => {
            throw cannotApply([entry], cause);
          };
          return waiting.then(() => this.#applyFrom(entries, at, work), fail);
        }
        this.#finish(work);
      } catch (cause) {
        throw cannotApply([entry], cause);
      }
    }
    this.#requests.trim();
    return undefined;
  }

  /** Applies the rest of an entry's writes, or stops at one that gives a promise. */
  #advance(work: Work<Result>): Promise<void> | undefined {
    const { commands, stateMachine } = this.program;
    while (work.slots.length < work.proposals.length) {
      const at = work.slots.length;
      const slot = this.#enterNext(work);
      if (!slot) continue;
      const command =
        work.decoded?.[at] ?? commands.decode((work.proposals[at] as Proposal).command);
      const result = stateMachine.apply(command, work.context);
      if (isThenable<Result>(result))
        return Promise.resolve(result).then((late) => this.#requests.fill(slot, late));
      this.#requests.fill(slot, result as Result);
    }
    return undefined;
  }

  async #applyBatch(entries: readonly Entry[]): Promise<void> {
    const { commands, stateMachine } = this.program;
    try {
      const works = entries.map((entry) => this.#workOf(entry));
      const batch = works.flatMap((work) =>
        work.proposals.flatMap(({ command }) => {
          const slot = this.#enterNext(work);
          return slot ? [{ command: commands.decode(command), context: work.context, slot }] : [];
        }),
      );
      const results = batch.length > 0 ? await stateMachine.applyBatch?.(batch) : [];
      invariant(results?.length === batch.length, 'applyBatch gives one result for each command');
      for (const [at, { slot }] of batch.entries())
        this.#requests.fill(slot, results[at] as Result);
      for (const work of works) this.#finish(work);
    } catch (cause) {
      throw cannotApply(entries, cause);
    }
    this.#requests.trim();
  }

  #workOf(entry: Entry): Work<Result> {
    const { index, term, timeMs, kind, data } = entry;
    const context = { index, term, timeMs, emit: this.#emit, version: this.version };
    const proposals = kind === 'command' ? decodeProposals(data) : [];
    return { entry, context, proposals, decoded: this.#prefetch(proposals), slots: [] };
  }

  #prefetch(proposals: readonly Proposal[]): unknown[] | undefined {
    const { commands, prefetch } = this.program;
    if (!prefetch || proposals.length < 2) return undefined;
    const decoded = proposals.map(({ command }) => commands.decode(command));
    prefetch(decoded);
    return decoded;
  }

  /** Gives the slot of an entry's next write, if that must be applied. */
  #enterNext({ entry, proposals, slots }: Work<Result>): Slot<Result> | undefined {
    const slot = this.#requests.enter((proposals[slots.length] as Proposal).id, entry.index);
    const { isDue } = slot;
    slot.isDue = false;
    slots.push(slot);
    return isDue && entry.index > this.persistedIndex ? slot : undefined;
  }

  /** Nobody is told of a write until its whole entry counts as applied. */
  #finish({ entry, proposals, slots }: Work<Result>): void {
    this.#applied = entry;
    this.appliedBytes += entryBytes(entry);
    this.laterWrites += Math.max(0, proposals.length - 1);
    this.#observe?.(entry);
    if (entry.kind === 'membership') this.#setMembership(membershipIn(entry));
    if (this.#events.length > 0) {
      for (const event of this.#events.splice(0)) this.listener?.event(event);
    }
    for (let at = 0; at < slots.length; at++)
      this.listener?.outcome((proposals[at] as Proposal).id, (slots[at] as Slot<Result>).outcome);
  }

  #setMembership(logged: LoggedMembership): void {
    this.#membership = logged;
    this.listener?.membership(logged);
  }

  #newTable(frozen?: FrozenTable<Result>): RequestTable<Result> {
    const { stateMachine } = this.program;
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

/** A promise of another realm, as `node:fs` gives under Jest, is no instance of `Promise`. */
function isThenable<Value>(value: unknown): value is PromiseLike<Value> {
  return typeof (value as PromiseLike<Value> | undefined)?.then === 'function';
}
