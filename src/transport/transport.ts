import type { GroupId, NodeId } from '../raft/entry.ts';
import type { PeerMessage } from './peer-messages.ts';

/** Carries messages between the nodes of one cluster. */
export interface Transport {
  /** Begins to deliver what arrives. Called once. */
  start(receiver: Receiver): void;
  /** Says where the other members listen. Connections to nodes that are left out are closed. */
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

export type Receiver = (from: NodeId, group: GroupId, message: PeerMessage) => void;

/** The node that a transport is opened for. */
export interface TransportOwner {
  readonly id: NodeId;
  readonly clusterId: string;
  readonly peerAddress: string | undefined;
  readonly clientAddress: string | undefined;
}
