import { invariant } from '../base/errors.ts';
import type { NodeId } from '../protocol/ids.ts';
import type { LeaderLink } from './leader-link.ts';
import type { Message } from './messages.ts';

/** What a node is in its group. A `preCandidate` asks whether it could win, before it raises its term. */
export type RoleName = 'follower' | 'learner' | 'preCandidate' | 'candidate' | 'leader';

/** The role that a role asks to be replaced by, or `undefined` to stay. */
export type Transition = RoleName | undefined;

/** One way of taking part in one term. Its state dies with it. */
export interface Role {
  readonly name: RoleName;
  readonly leaderId: NodeId | undefined;
  /** A promotion or a demotion passes it on, since the term and the leader stay the same. */
  readonly link?: LeaderLink;
  /** Takes a message of the present term, or a pre-vote granted for the next. */
  receive(from: NodeId, message: Message): Transition;
  /** Asks for a `readReady` effect. None comes if no leader confirms it. */
  read(readId: number): void;
  /** Counts silence from now on. Until now the group was asleep, and silence was expected. */
  wake(): void;
  /** Acts on time having passed. */
  tick(): Transition;
  /** Acts on all the input since the last call. Whatever is done here is done once per batch. */
  settle(): Transition;
}

const LEGAL_TRANSITIONS: Record<RoleName, readonly RoleName[]> = {
  follower: ['follower', 'learner', 'preCandidate', 'candidate'],
  learner: ['follower', 'learner'],
  preCandidate: ['follower', 'preCandidate', 'candidate'],
  candidate: ['follower', 'preCandidate', 'leader'],
  leader: ['follower'],
};

export function checkTransition(from: RoleName, to: RoleName): void {
  invariant(LEGAL_TRANSITIONS[from].includes(to), `a ${from} does not become a ${to}`);
}
