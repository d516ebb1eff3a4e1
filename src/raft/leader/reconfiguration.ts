import type { Context } from '../context.ts';
import { needsHistoryId } from '../history.ts';
import {
  encodeMembership,
  enterChange,
  finishChange,
  inHistory,
  isJoint,
  type Membership,
  type Roster,
} from '../membership.ts';
import type { Commitment } from './commitment.ts';

/** Changes the membership, by joint consensus when the voters change. */
export class Reconfiguration {
  readonly #context: Context;
  readonly #commitment: Commitment;

  constructor(context: Context, commitment: Commitment) {
    this.#context = context;
    this.#commitment = commitment;
  }

  get canBegin(): boolean {
    return this.#isSettled && !isJoint(this.#context.log.membership);
  }

  begin(target: Roster): void {
    this.#append(enterChange(this.#context.log.membership, target));
  }

  /** Gives a new history its id. No member changes, so it need not wait. False if there is no need. */
  beginHistory(): boolean {
    const { log, newHistoryId } = this.#context;
    if (!newHistoryId || !needsHistoryId(log.membership, log.last.term)) return false;
    this.#append(inHistory(log.membership, newHistoryId(log.last.term > 1)));
    return true;
  }

  /** Leaves a joint membership once it is committed, whichever leader entered it. */
  advance(): void {
    const { membership } = this.#context.log;
    if (isJoint(membership) && this.#isSettled) this.#append(finishChange(membership));
  }

  /**
   * An earlier leader may have left a change that we lack on a minority. Until an entry of our term
   * commits, it could win again, with a quorum that shares no node with that of our change.
   */
  get #isSettled(): boolean {
    return this.#commitment.hasCommittedInTerm && this.#context.log.isMembershipCommitted;
  }

  #append(membership: Membership): void {
    this.#commitment.append('membership', [encodeMembership(membership)], 0);
  }
}
