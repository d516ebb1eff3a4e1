import { ERROR_NUMBERS, KeelsonError } from '../base/errors.ts';
import type { ApplyContext, StateMachine } from '../node/apply/state-machine.ts';
import type { Command } from '../protocol/generated/store.ts';
import { rangesAccessedBy } from '../protocol/ranges.ts';
import type { KeyValue, Request, RequestOf, Response } from '../protocol/requests.ts';
import { changeAccess, login } from './commands/access.ts';
import { expire } from './commands/expiry.ts';
import { applyInternal } from './commands/internal.ts';
import { grantLease, renewLease, revokeLease } from './commands/leases.ts';
import { claimStatus, lock, proclaim, unlock } from './commands/locks.ts';
import { foundBytes } from './commands/reads.ts';
import { finishRestore } from './commands/restoration.ts';
import { commit, type Step, type StoreEvent } from './commands/step.ts';
import { Transaction } from './commands/transaction.ts';
import type { Caller } from './state/access.ts';
import { type DeadlineIndex, SortedDeadlines } from './state/deadline-index.ts';
import type { Lease } from './state/leases.ts';
import { SnapshotDecoder } from './state/snapshot-decoder.ts';
import { encodeState } from './state/snapshot-encoder.ts';
import { State } from './state/state.ts';

type KeyWrite = RequestOf<'put' | 'delete' | 'deleteRange' | 'txn' | 'compareAndSwap'>;

/** The store, as a state machine like any that a user writes. An internal command has no result. */
export class Store implements StateMachine<Command, Response | undefined, StoreEvent> {
  /** Replaced whole when a snapshot is restored, so that nothing derived from the old one survives. */
  state: State;
  readonly #newDeadlines: () => DeadlineIndex;

  constructor(newDeadlines: () => DeadlineIndex = () => new SortedDeadlines()) {
    this.#newDeadlines = newDeadlines;
    this.state = new State(newDeadlines());
  }

  apply(
    { request, internal, login }: Command,
    context: ApplyContext<StoreEvent>,
  ): Response | undefined {
    const { state } = this;
    const step: Step = { state, context };
    finishRestore(step);
    if (internal) applyInternal(step, internal);
    if (!request) return undefined;
    try {
      const caller = state.callerOf(login);
      state.access.authorize(caller, request);
      if (state.expiringKeys > 0)
        expire(
          step,
          rangesAccessedBy(request).map(({ range }) => ({ space: caller.space, range })),
        );
      return write(step, caller, request);
    } catch (error) {
      if (!(error instanceof KeelsonError) || error.code === 'INTERNAL') throw error;
      state.keys.rollBack();
      return { type: 'refusal', code: ERROR_NUMBERS[error.code], message: error.message };
    }
  }

  snapshot(): Iterable<Uint8Array> {
    return encodeState(this.state);
  }

  restore(bytes: Uint8Array): void {
    const decoder = new SnapshotDecoder(new State(this.#newDeadlines()));
    decoder.add(bytes);
    this.state = decoder.finish();
  }

  async restoreStream(chunks: AsyncIterable<Uint8Array>): Promise<void> {
    const decoder = new SnapshotDecoder(new State(this.#newDeadlines()));
    for await (const chunk of chunks) decoder.add(chunk);
    this.state = decoder.finish();
  }

  resultBytes(result: Response | undefined): number {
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
}

function write(step: Step, caller: Caller, request: Request): Response {
  const { state } = step;
  const { type } = request;
  const describe = ({ id, ttlMs }: Lease): { lease: string; ttlMs: number; revision: number } => ({
    lease: id,
    ttlMs,
    revision: state.keys.revision,
  });
  switch (type) {
    case 'put':
    case 'delete':
    case 'deleteRange':
    case 'txn':
    case 'compareAndSwap':
      return writeKeys(step, caller, request);
    case 'grantLease':
      return { type, ...describe(grantLease(step, caller, request)) };
    case 'renewLease':
      return { type, ...describe(renewLease(step, caller, request.lease)) };
    case 'revokeLease':
      return { type, ...describe(revokeLease(step, caller, request.lease)) };
    case 'lock':
      lock(step, caller, request);
      return { type, ...claimStatus(state, caller.space, request) };
    case 'unlock':
      unlock(step, caller, request);
      return { type, ...claimStatus(state, caller.space, request) };
    case 'proclaim':
      proclaim(step, caller, request);
      return { type, ...claimStatus(state, caller.space, request) };
    case 'login':
      return { type, token: '', lease: login(step, request).id };
    case 'changeAccess':
      changeAccess(step, caller, request);
      return { type, revision: state.keys.revision };
    case 'compact':
      state.keys.checkReadable(request.revision);
      if (request.revision === state.keys.history.compactRevision)
        throw state.keys.compacted(request.revision);
      state.keys.history.compact(Math.max(request.revision, state.keys.history.compactRevision));
      return { type, revision: state.keys.revision };
    case 'clearAlarms':
      state.alarms = [];
      // A new node reports on the last check as it replays the log, which would renew the alarm.
      state.reports = [];
      return { type, revision: state.keys.revision };
    default:
      throw new KeelsonError('INVALID_REQUEST', `A ${type} request does not belong in the log`);
  }
}

function writeKeys(step: Step, caller: Caller, request: KeyWrite): Response {
  const { state, context } = step;
  const bytesBefore = state.keys.bytes;
  const transaction = new Transaction(state, caller, context.timeMs);
  const response =
    request.type === 'compareAndSwap'
      ? transaction.compareAndSwap(request)
      : transaction.run(request);
  // With no compaction, even a write that leaves the keys no larger makes the history grow.
  const growth = state.keys.bytes - bytesBefore;
  const isChanged = state.keys.workingRevision > state.keys.revision;
  if (growth > 0 || (growth === 0 && isChanged && state.settings.historyBytes === 0))
    state.checkQuota(0);
  commit(step);
  return response;
}
