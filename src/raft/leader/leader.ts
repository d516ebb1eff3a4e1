import { invariant } from '../../platform/errors.ts';
import type { Context } from '../context.ts';
import type { LoadEntries } from '../effects.ts';
import type { Entry, NodeId } from '../entry.ts';
import { isFromLeader, type Message } from '../messages.ts';
import type { Role, Transition } from '../role.ts';
import { Commitment } from './commitment.ts';
import { Heartbeats } from './heartbeats.ts';
import { Reads } from './reads.ts';
import { Replication } from './replication.ts';

/** The leader of one term. Each of its concerns has a file of its own; this one joins them. */
export class Leader implements Role {
  readonly name = 'leader';
  readonly leaderId: NodeId;
  readonly #context: Context;
  readonly #commitment: Commitment;
  readonly #replication: Replication;
  readonly #heartbeats: Heartbeats;
  readonly #reads: Reads;

  constructor(context: Context) {
    this.leaderId = context.id;
    this.#context = context;
    this.#commitment = new Commitment(context);
    this.#replication = new Replication(context);
    this.#heartbeats = new Heartbeats(context);
    this.#reads = new Reads(context, this.#heartbeats);
    // Committing this commits all that earlier leaders left behind.
    this.#commitment.append('noop', [new Uint8Array()], 0);
    this.#heartbeats.broadcast();
  }

  propose(commands: readonly Uint8Array[], timeMs: number): boolean {
    if (!this.#commitment.hasRoom) return false;
    this.#commitment.append('command', commands, timeMs);
    return true;
  }

  read(readId: number): void {
    this.#reads.add(this.leaderId, readId);
  }

  hasLeaseAt(nowMs: number): boolean {
    return this.#commitment.hasCommittedInTerm && nowMs < this.#heartbeats.leaseEndMs;
  }

  entriesLoaded(request: LoadEntries, entries: readonly Entry[]): void {
    this.#replication.loaded(request, entries);
  }

  receive(from: NodeId, message: Message): Transition {
    invariant(!isFromLeader(message), 'a term has one leader');
    switch (message.type) {
      case 'appendAccepted':
        this.#replication.accepted(from, message);
        break;
      case 'appendRejected':
        this.#replication.rejected(from, message);
        break;
      case 'heartbeatReply':
        this.#heartbeats.answered(from, message);
        this.#replication.heardFrom(from, message.lastIndex);
        break;
      case 'readRequest':
        this.#reads.add(from, message.readId);
        break;
      default:
        message.type satisfies 'voteRequest' | 'voteReply' | 'staleTerm';
    }
    return undefined;
  }

  tick(): Transition {
    // Heartbeats need no disk, so without this a leader with a dead one would never be replaced.
    if (this.#context.isDiskStalled || this.#heartbeats.isQuorumSilent) return 'follower';
    this.#heartbeats.broadcastIfDue();
    return undefined;
  }

  settle(): Transition {
    this.#commitment.advance((id) => this.#replication.matchIndexOf(id));
    if (this.#commitment.hasCommittedInTerm) this.#reads.advance();
    this.#replication.advance();
    return undefined;
  }
}
