import type { NodeId } from '../../protocol/ids.ts';
import type { Context } from '../context.ts';

/** Gives the leadership to another voter, once that one holds the whole log. */
export class Handover {
  readonly #context: Context;
  #attempt: { readonly to: NodeId; readonly endsAtMs: number; isInvited: boolean } | undefined;
  #hasInvited = false;

  constructor(context: Context) {
    this.#context = context;
  }

  /** Meanwhile the log must not grow, or the successor would never hold all of it. */
  get isUnderWay(): boolean {
    return this.#attempt !== undefined;
  }

  /**
   * An invited voter is elected in spite of the promises that a lease rests on. The invitation may
   * arrive long after the attempt was given up, so this term has no lease any more.
   */
  get hasInvited(): boolean {
    return this.#hasInvited;
  }

  begin(to: NodeId): void {
    const { nowMs, options } = this.#context;
    this.#attempt ??= { to, endsAtMs: nowMs + 2 * options.electionTimeoutMs, isInvited: false };
  }

  advance(matchIndexOf: (id: NodeId) => number): void {
    const { log, nowMs } = this.#context;
    const attempt = this.#attempt;
    if (!attempt) return;
    if (nowMs >= attempt.endsAtMs) {
      this.#attempt = undefined;
    } else if (!attempt.isInvited && matchIndexOf(attempt.to) === log.last.index) {
      attempt.isInvited = true;
      this.invite(attempt.to);
    }
  }

  invite(to: NodeId, stalls?: number): void {
    const { outbox, term } = this.#context;
    this.#hasInvited = true;
    outbox.send(to, { type: 'campaignNow', term, stalls });
  }
}
