import type { GroupId, NodeId } from '../protocol/ids.ts';
import type { MemberChange } from '../protocol/member-change.ts';
import type { Software, VersionRange } from '../protocol/versions.ts';
import type { PeerMessage } from './peer-messages.ts';

/** Carries messages between the nodes of one cluster. */
export interface Transport {
  /** Begins to deliver what arrives. Called once. */
  start(receiver: Receiver, admit: Admitter, handshakes: HandshakeHandler): void;
  /** Asks the member at `address` to have this node added. It needs no `start`. */
  join(address: string, request: JoinRequest, timeoutMs: number): Promise<Admission>;
  /** Says where the other members listen. A node that is left out is no longer redialled. */
  setPeers(addresses: ReadonlyMap<NodeId, string>): void;
  /**
   * Never blocks, throws or calls back. The message is dropped when the peer is out of reach or
   * too much is queued for it; the protocol sends again what matters.
   */
  send(to: NodeId, group: GroupId, message: PeerMessage): void;
  /** Where a node serves clients: this one, or a peer, as it said in its last handshake. */
  clientAddressOf(id: NodeId): string | undefined;
  /** Idempotent. Nothing is delivered after the call. */
  close(): Promise<void>;
}

/** `incarnation` is the sender's, as it gave it on the connection that carried this message. */
export type Receiver = (
  from: NodeId,
  group: GroupId,
  message: PeerMessage,
  incarnation: string,
) => void;

export type Admitter = (request: JoinRequest, versions: VersionRange) => Promise<Admission>;

/** The node's side of each handshake. */
export interface HandshakeHandler {
  readonly own: Software;
  /** Told before any message of that connection is delivered. It throws to refuse the peer. */
  greeted(id: NodeId, software: Software): void;
}

export interface JoinRequest extends Omit<MemberChange, 'action'> {
  /** What the new node replicates. It must be what the cluster does. */
  readonly application: string;
}

export interface Admission {
  readonly clusterId: string;
  readonly id: NodeId;
  /** A committed index at which the new node is a member. */
  readonly index: number;
}

/** How a node comes by a transport other than gRPC. */
export type OpenTransport = (owner: TransportOwner) => Transport;

/** The `transport` of a `MemoryNetwork`. What it takes and gives may change in any release. */
export type OpaqueTransport = (owner: never) => object;

/** The node that a transport is opened for. */
export interface TransportOwner {
  readonly id: NodeId;
  readonly incarnation: string;
  readonly clusterId: string;
  readonly peerAddress: string | undefined;
  readonly clientAddress: string | undefined;
}
