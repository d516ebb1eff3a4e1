import { codeOfNumber, ERROR_NUMBERS, KeelsonError } from '../../base/errors.ts';
import type { Reply } from '../../base/reply.ts';
import { randomInteger } from '../../platform/random.ts';
import type { NodeId } from '../../protocol/ids.ts';
import type { MemberChange } from '../../protocol/member-change.ts';
import type { ChangeReply, ChangeRequest } from '../../transport/peer-messages.ts';
import { noLeader, outcomeUnknown } from '../errors.ts';
import type { GroupContext } from '../group-context.ts';
import type { Changed, ChangeQueue } from './change-queue.ts';

const ATTEMPT_ELECTION_TIMEOUTS = 6;
const MAX_SENT = 256;

/** Carries requests to change the membership to the leader's queue, and its answers back. */
export class ChangeRequests {
  readonly #context: GroupContext;
  readonly #queue: ChangeQueue;
  readonly #sent = new Map<number, { reply: Reply<Changed>; expiresAtMs: number }>();
  /** The latest that were received. A copy of one would undo whatever has changed since. */
  readonly #seen: number[] = [];

  constructor(context: GroupContext, queue: ChangeQueue) {
    this.#context = context;
    this.#queue = queue;
  }

  get isIdle(): boolean {
    return this.#sent.size === 0;
  }

  ask(change: MemberChange, reply: Reply<Changed>): void {
    const { clock, nodeId, options, raft, random, send } = this.#context;
    if (raft.leaderId === undefined) {
      reply.reject(noLeader());
    } else if (raft.leaderId === nodeId) {
      this.#queue.add(change, reply);
    } else if (this.#sent.size >= MAX_SENT) {
      reply.reject(
        new KeelsonError('RATE_LIMITED', `${MAX_SENT} changes of membership are waiting`),
      );
    } else {
      const number = randomInteger(random, 1, 2 ** 47);
      const expiresAtMs =
        clock.monotonicMs() + ATTEMPT_ELECTION_TIMEOUTS * options.electionTimeoutMs;
      this.#sent.set(number, { reply, expiresAtMs });
      send(raft.leaderId, { type: 'changeRequest', term: raft.term, number, change });
    }
  }

  received(from: NodeId, { term, number, change }: ChangeRequest): void {
    const { raft, send } = this.#context;
    if (raft.role !== 'leader' || raft.term !== term || this.#seen.includes(number)) return;
    if (this.#seen.push(number) > MAX_SENT) this.#seen.shift();
    this.#queue.add(change, {
      resolve: ({ id, index }) =>
        send(from, { type: 'changeReply', number, id, index, code: 0, message: '' }),
      reject: ({ code, message }) =>
        send(from, {
          type: 'changeReply',
          number,
          id: 0,
          index: 0,
          code: ERROR_NUMBERS[code],
          message,
        }),
    });
  }

  answered({ number, id, index, code, message }: ChangeReply): void {
    const reply = this.#sent.get(number)?.reply;
    this.#sent.delete(number);
    if (code === 0) reply?.resolve({ id, index });
    else reply?.reject(new KeelsonError(codeOfNumber(code), message));
  }

  /** Stops waiting for the requests that are due by `nowMs`. They may still take effect. */
  abandon(nowMs: number): void {
    for (const [number, { reply, expiresAtMs }] of this.#sent) {
      if (expiresAtMs > nowMs) break;
      this.#sent.delete(number);
      reply.reject(outcomeUnknown('The leader did not answer'));
    }
  }
}
