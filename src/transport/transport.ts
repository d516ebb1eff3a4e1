import type { KeelsonError } from '../base/errors.ts';
import type { History } from '../protocol/history.ts';
import type { GroupId, NodeId } from '../protocol/ids.ts';
import type { MemberChange } from '../protocol/member-change.ts';
import type { Software, VersionRange } from '../protocol/versions.ts';
import type { PeerMessage } from './peer-messages.ts';

/** Carries messages between the nodes of one cluster. */
export interface Transport {
  /** Begins to deliver what arrives. Called once. */
  start(handler: PeerHandler): void;
  /** Asks the member at `address` to have this node added. It needs no `start`. */
  join(address: string, request: JoinRequest, timeoutMs: number): Promise<Admission>;
  /** Asks the node at `address` who it is. Undefined if none answers. It needs no `start`. */
  identify(
    address: string,
    request: IdentityRequest,
    timeoutMs: number,
  ): Promise<PeerIdentity | undefined>;
  /** Says where the other members listen. A node that is left out is no longer redialled. */
  setPeers(addresses: ReadonlyMap<NodeId, string>): void;
  /**
   * Never blocks, throws or calls back. The message is dropped when the peer is out of reach or
   * too much is queued for it; the protocol sends again what matters.
   */
  send(to: NodeId, group: GroupId, message: PeerMessage): void;
  /** The run of the peer that this node has a working connection to, if it has one. */
  linkedRun?(id: NodeId): string | undefined;
  /** How many messages for a member have been dropped. */
  droppedFor?(id: NodeId): number;
  /** Where a node serves clients: this one, or a peer, as it said in its last handshake. */
  clientAddressOf(id: NodeId): string | undefined;
  /** Idempotent. Nothing is delivered after the call. */
  close(): Promise<void>;
}

/** The node's side of a transport. */
export interface PeerHandler {
  /** What it says of itself in each handshake. */
  readonly introduction: Introduction;
  /** The same object for as long as it does not change. */
  readonly history: History;
  /** Told before any message of that connection is delivered. It throws to refuse the peer. */
  greeted(id: NodeId, greeting: Greeting): void;
  /** A peer's `greeted` has refused this node. */
  refused(by: NodeId, error: KeelsonError): void;
  /** A peer's connections have closed, and it takes no new one. It may be told again. */
  gone(id: NodeId): void;
  receive(sender: Sender, group: GroupId, message: PeerMessage): void;
  admit(request: JoinRequest, versions: VersionRange): Promise<Admission>;
  identify(request: IdentityRequest): PeerIdentity;
}

export interface Introduction extends Software {
  /** Set where an operator has given the node one. */
  readonly name: string | undefined;
  /** How often its directory has been started. 0 from release 0.1.0. */
  readonly startCount: number;
  /** A random id for each of the latest starts, the present one last. */
  readonly runs: readonly string[];
  /** Empty unless it is committed. */
  readonly historyId: string;
}

export interface Greeting
  extends Introduction,
    Pick<TransportOwner, 'incarnation' | 'peerAddress'> {
  /** This node made the connection, so the peer is at its address. */
  readonly wasDialled: boolean;
}

/** Who sent a message, as it said on the connection that carried it. */
export interface Sender {
  readonly id: NodeId;
  readonly incarnation: string;
  readonly history: History;
}

export interface IdentityRequest {
  /** Of the node that asks. */
  readonly id: NodeId;
  /** A node at another address that has claimed to be the member which was known at this one. */
  readonly rival?:
    | { readonly id: NodeId; readonly run: string; readonly address: string }
    | undefined;
}

export interface PeerIdentity {
  readonly id: NodeId;
  readonly clusterId: string;
  readonly application: string;
  readonly incarnation: string;
  readonly run: string;
  /** It holds more than a founder begins with. */
  readonly hasData: boolean;
  /** Empty unless it is committed. */
  readonly historyId: string;
  /** Where it expects the member that has the id of the node that asked, if there is one. */
  readonly listedAddress: string | undefined;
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
