import { KeelsonError } from '../base/errors.ts';
import type { EventOptions, EventStream } from '../base/event-stream.ts';
import type { WaitOptions } from '../base/wait.ts';
import {
  type Member,
  type MemberEvent,
  type MemberState,
  type Meta,
  problemOfMeta,
} from './members/member.ts';
import { type MemberSource, selectMembers, watchMembers } from './members/selection.ts';
import type { GossipStatistics } from './statistics.ts';

/** What an application asks of a node's member. It is plain data, so that it can cross to a worker thread. */
export type GossipCall =
  | { readonly method: 'setMeta'; readonly meta: Meta }
  | { readonly method: 'ping'; readonly target: string }
  | {
      readonly method: 'send' | 'sendReliable';
      readonly id: string;
      readonly data: string | Uint8Array;
    }
  | { readonly method: 'broadcast'; readonly data: string | Uint8Array }
  | { readonly method: 'setKeys'; readonly keys: readonly Uint8Array[] }
  | { readonly method: 'statistics' };

export type GossipIdentity = Readonly<Record<'id' | 'address' | 'localAddress', string>>;

/** A node's member, on this thread or another. */
export interface GossipBackend extends MemberSource {
  readonly identity: GossipIdentity;
  call(call: GossipCall, options: WaitOptions): Promise<unknown>;
}

/**
 * The gossip member that a node runs, for the application to share. Its methods are those of a
 * `Memberlist`. The node joins, leaves and stops it. Every call gives a promise, as it may cross a thread.
 */
export class NodeGossip {
  /** Its id among the members: the node's peer address, or a hash of a long one. */
  readonly id: string;
  /** Where the others reach it. It is what a new node takes as a seed. */
  readonly address: string;
  /** Where it listens, with the port that was bound. */
  readonly localAddress: string;
  /** @internal */
  readonly backend: GossipBackend;

  /** @internal */
  constructor(backend: GossipBackend) {
    ({ id: this.id, address: this.address, localAddress: this.localAddress } = backend.identity);
    this.backend = backend;
  }

  /** All members, those in one state, or those that a predicate accepts. `meta.node` is a node's id. */
  members(filter?: MemberState | ((member: Member) => boolean)): Member[] {
    return selectMembers(this.backend, filter);
  }

  /** The member with this id, or `undefined` if it is not in the list. */
  member(id: string): Member | undefined {
    return this.members((member) => member.id === id)[0];
  }

  /** Each change from now on, until the node stops. With `initial`, a `join` for each live member comes first. */
  watch(
    options: EventOptions & { readonly initial?: boolean | undefined } = {},
  ): EventStream<MemberEvent> {
    return watchMembers(this.backend, options);
  }

  /**
   * Replaces the application's metadata, and resolves once the change has gone out. The fields
   * `node`, `cluster` and `peer` are the node's: they stay, and cannot be set.
   */
  async setMeta(meta: Meta, options: WaitOptions = {}): Promise<void> {
    const problem = problemOfMeta(meta);
    if (problem) throw new KeelsonError('INVALID_REQUEST', `meta ${problem}`);
    await this.backend.call({ method: 'setMeta', meta: { ...meta } }, options);
  }

  /** Pings the member with this id, or whichever is at this address. */
  async ping(
    target: string,
    options: WaitOptions = {},
  ): Promise<{ id: string; roundTripMs: number }> {
    return (await this.backend.call({ method: 'ping', target }, options)) as {
      id: string;
      roundTripMs: number;
    };
  }

  /** Sends one datagram to a member's `onMessage` hook. It may be lost, repeated or overtaken. */
  async send(id: string, data: string | Uint8Array): Promise<void> {
    await this.backend.call({ method: 'send', id, data }, {});
  }

  /** Sends up to 4 MiB over TCP, and resolves once the member has it. */
  async sendReliable(
    id: string,
    data: string | Uint8Array,
    options: WaitOptions = {},
  ): Promise<void> {
    await this.backend.call({ method: 'sendReliable', id, data }, options);
  }

  /** Gossips data to the `onBroadcast` hook of every other member. Some may miss it. */
  async broadcast(data: string | Uint8Array): Promise<void> {
    await this.backend.call({ method: 'broadcast', data }, {});
  }

  /** Replaces the keys that `gossip.keyFile` gave, until the node next starts. */
  async setKeys(keys: readonly Uint8Array[]): Promise<void> {
    await this.backend.call({ method: 'setKeys', keys }, {});
  }

  /** The figures of this member since the node started. */
  async statistics(): Promise<GossipStatistics> {
    return (await this.backend.call({ method: 'statistics' }, {})) as GossipStatistics;
  }
}
