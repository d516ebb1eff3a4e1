import { KeelsonError, messageOf, unreachable } from '../platform/errors.ts';
import { type Entry, LOG_START, type LogPosition } from '../raft/entry.ts';
import { type LoggedMembership, membershipIn, NO_MEMBERSHIP } from '../raft/membership.ts';
import { decodeProposal } from './proposal.ts';
import type { RequestId } from './request-id.ts';
import { type Outcome, RequestTable } from './request-table.ts';
import type { StateMachine } from './state-machine.ts';

export type OutcomeListener<Result> = (id: RequestId, outcome: Outcome<Result>) => void;

/** One node's copy of all that follows from the committed log. */
export class Replica<Result> {
  readonly #stateMachine: StateMachine<Result>;
  readonly #requests: RequestTable<Result>;
  readonly #observe: (entry: Entry) => void;
  #applied: LogPosition = LOG_START;
  #membership: LoggedMembership = NO_MEMBERSHIP;

  constructor(stateMachine: StateMachine<Result>, observe: (entry: Entry) => void) {
    this.#observe = observe;
    this.#stateMachine = stateMachine;
    this.#requests = new RequestTable((result) => stateMachine.resultBytes(result));
  }

  get applied(): LogPosition {
    return this.#applied;
  }

  get membership(): LoggedMembership {
    return this.#membership;
  }

  /** Takes the entry after `applied`. */
  apply(entry: Entry, listener?: OutcomeListener<Result>): void {
    this.#applied = entry;
    try {
      switch (entry.kind) {
        case 'command':
          this.#applyCommand(entry, listener);
          break;
        case 'membership':
          this.#membership = membershipIn(entry);
          break;
        case 'noop':
          break;
        default:
          unreachable(entry.kind);
      }
    } catch (cause) {
      const code = cause instanceof KeelsonError ? cause.code : 'INTERNAL';
      const failure = `Cannot apply entry ${entry.index} of term ${entry.term}`;
      throw new KeelsonError(code, `${failure}: ${messageOf(cause)}`, { cause });
    }
    this.#observe(entry);
  }

  #applyCommand(entry: Entry, listener: OutcomeListener<Result> | undefined): void {
    const { id, command } = decodeProposal(entry.data);
    const outcome = this.#requests.applyOnce(id, entry.index, () =>
      this.#stateMachine.apply(command, entry),
    );
    listener?.(id, outcome);
  }
}
