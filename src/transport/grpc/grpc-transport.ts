import { type Hello, type Item, PeerService } from '../../generated/peer.ts';
import type { Listener } from '../../platform/listener.ts';
import type { Platform } from '../../platform/platform.ts';
import { malformed } from '../../platform/protobuf.ts';
import type { GroupId, NodeId } from '../../raft/entry.ts';
import { BatchPipe } from '../batch-pipe.ts';
import { checkPeerMessage } from '../message-checks.ts';
import { type Lane, laneOf, type PeerMessage } from '../peer-messages.ts';
import type { Dialer, Pipe } from '../pipe.ts';
import type { Receiver, Transport, TransportOwner } from '../transport.ts';
import { grpcDialer } from './dial.ts';
import { checkHello, helloFrom } from './handshake.ts';
import { Link, PEER_CODECS } from './link.ts';
import { RpcServer } from './rpc-server.ts';

/** The largest entry, with room for the rest of its batch. */
const MAX_MESSAGE_BYTES = 48 * 1024 * 1024;
const KEEP_ALIVE_MS = 2000;
const MAX_REMEMBERED_PEERS = 1024;

export interface GrpcTransportSetup extends TransportOwner {
  readonly platform: Platform;
  readonly listener: Listener;
}

interface Peer {
  readonly address: string;
  readonly links: Map<Lane, Link>;
}

/** Peers over gRPC streams, with a connection for each lane. */
export class GrpcTransport implements Transport {
  readonly #setup: GrpcTransportSetup;
  readonly #server: RpcServer;
  readonly #dial: Dialer;
  readonly #peers = new Map<NodeId, Peer>();
  /** Each node's last hello. It lets a node answer a leader that its log does not name yet. */
  readonly #hellos = new Map<NodeId, Hello>();
  #receiver: Receiver | undefined;
  #isClosed = false;

  constructor(setup: GrpcTransportSetup) {
    const { path } = PeerService.Connect;
    const streams = new Map([[path, (pipe: Pipe): void => this.#accept(pipe)]]);
    this.#setup = setup;
    this.#server = new RpcServer({ unary: new Map(), streams }, MAX_MESSAGE_BYTES);
    this.#dial = grpcDialer(path, { maxMessageBytes: 64 * 1024, keepAliveMs: KEEP_ALIVE_MS });
  }

  start(receiver: Receiver): void {
    this.#receiver = receiver;
    this.#setup.listener.accept((socket) => this.#server.accept(socket));
  }

  setPeers(addresses: ReadonlyMap<NodeId, string>): void {
    for (const [id, { address, links }] of this.#peers) {
      if (addresses.get(id) === address) continue;
      for (const link of links.values()) link.close();
      this.#peers.delete(id);
    }
    for (const [id, address] of addresses) {
      if (!this.#peers.has(id)) this.#peers.set(id, { address, links: new Map() });
      // The bulk lane is opened when it is first needed.
      this.#link(id, 'control');
      this.#link(id, 'data');
    }
  }

  send(to: NodeId, group: GroupId, message: PeerMessage): void {
    this.#link(to, laneOf(message))?.send(group, message);
  }

  clientAddressOf(id: NodeId): string | undefined {
    return (id === this.#setup.id ? this.#setup : this.#hellos.get(id))?.clientAddress;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#receiver = undefined;
    this.setPeers(new Map());
    this.#server.close();
  }

  #link(id: NodeId, lane: Lane): Link | undefined {
    const peer = this.#peers.get(id) ?? this.#stranger(id);
    if (!peer || this.#isClosed) return undefined;
    const known = peer.links.get(lane);
    if (known) return known;
    const link = new Link({
      platform: this.#setup.platform,
      dial: this.#dial,
      address: peer.address,
      hello: helloFrom(this.#setup, id, lane),
      greeted: (hello) => this.#greeted(hello),
    });
    peer.links.set(lane, link);
    return link;
  }

  #stranger(id: NodeId): Peer | undefined {
    const address = this.#hellos.get(id)?.peerAddress;
    if (address !== undefined) this.#peers.set(id, { address, links: new Map() });
    return this.#peers.get(id);
  }

  #greeted(hello: Hello): void {
    checkHello(hello, this.#setup);
    this.#hellos.delete(hello.from);
    this.#hellos.set(hello.from, hello);
    const [oldest] = this.#hellos.keys();
    if (this.#hellos.size > MAX_REMEMBERED_PEERS) this.#hellos.delete(oldest as NodeId);
  }

  #accept(pipe: Pipe): void {
    const { clock, logger } = this.#setup.platform;
    let from: NodeId | undefined;
    const lane: BatchPipe<Item, Item> = new BatchPipe(pipe, clock, PEER_CODECS, {
      item: (item) => {
        if (item.type === 'envelope' && from !== undefined) {
          checkPeerMessage(item.message);
          this.#receiver?.(from, item.group, item.message);
        } else if (item.type === 'hello' && from === undefined) {
          this.#greeted(item);
          from = item.from;
          lane.send({ type: 'hello', ...helloFrom(this.#setup, from, item.lane) });
          this.#peers.get(from)?.links.get(item.lane)?.hurry();
        } else {
          throw malformed('a lane begins with one hello');
        }
      },
      closed: ({ code, message }) => {
        if (code !== 'CLOSED') logger.warn({ peer: from, code, error: message }, 'refused a peer');
      },
    });
  }
}
