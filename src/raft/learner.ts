import type { NodeId } from '../protocol/ids.ts';
import type { Context } from './context.ts';
import { LeaderLink } from './leader-link.ts';
import { isFromLeader, type Message } from './messages.ts';
import type { Role, Transition } from './role.ts';

/** A node that takes the leader's log, but counts in no quorum and never seeks election. */
export class Learner implements Role {
  readonly name = 'learner';
  readonly link: LeaderLink;
  readonly #context: Context;
  #heardAtMs: number;

  constructor(context: Context, link = new LeaderLink(context)) {
    this.#context = context;
    this.link = link;
    this.#heardAtMs = context.nowMs;
  }

  get leaderId(): NodeId | undefined {
    return this.link.leaderId;
  }

  receive(from: NodeId, message: Message): Transition {
    if (!isFromLeader(message)) return undefined;
    this.#heardAtMs = this.#context.nowMs;
    this.link.receive(from, message);
    return undefined;
  }

  read(readId: number): void {
    this.link.read(readId);
  }

  wake(): void {
    this.#heardAtMs = this.#context.nowMs;
  }

  /** Starts afresh when the leader falls silent, so as to stop naming it. */
  tick(): Transition {
    const { nowMs, options } = this.#context;
    const isSilent = nowMs - this.#heardAtMs >= 2 * options.electionTimeoutMs;
    return isSilent && this.leaderId !== undefined ? 'learner' : undefined;
  }

  settle(): Transition {
    this.link.acknowledge();
    return this.#context.isVoter ? 'follower' : undefined;
  }
}
