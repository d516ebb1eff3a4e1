import type { Socket } from 'node:net';
import { invariant } from '../../base/errors.ts';
import type { Platform } from '../../platform/platform.ts';
import type { Listener } from '../../platform/sockets/listener.ts';
import type { TlsSource } from '../../platform/sockets/tls.ts';
import { type Hello, type Item, PeerService } from '../../protocol/generated/peer.ts';
import type { GroupId, NodeId } from '../../protocol/ids.ts';
import { malformed } from '../../protocol/protobuf/protobuf.ts';
import { BatchPipe } from '../../rpc/batch-pipe.ts';
import { grpcDialer } from '../../rpc/grpc/dial.ts';
import { RpcServer, type StreamHandler } from '../../rpc/grpc/rpc-server.ts';
import type { Dialer, Pipe } from '../../rpc/pipe.ts';
import { checkPeerMessage } from '../message-checks.ts';
import { type Lane, laneOf, type PeerMessage } from '../peer-messages.ts';
import type {
  Admission,
  Admitter,
  HandshakeHandler,
  JoinRequest,
  Receiver,
  Transport,
  TransportOwner,
} from '../transport.ts';
import { checkHello, helloFrom } from './handshake.ts';
import { answerJoin, askToJoin } from './join.ts';
import { Link, PEER_CODECS } from './link.ts';

/** The largest entry, with room for the rest of its batch. */
const MAX_MESSAGE_BYTES = 48 * 1024 * 1024;
const KEEP_ALIVE_MS = 2000;
const MAX_REMEMBERED_PEERS = 1024;

export interface GrpcTransportSetup extends TransportOwner {
  readonly platform: Platform;
  readonly listener: Listener;
  readonly tls: TlsSource | undefined;
}

interface Peer {
  /** Undefined for a node that is no member, as far as this one knows. */
  address: string | undefined;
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
  #admit: Admitter | undefined;
  #handshakes: HandshakeHandler | undefined;
  #isClosed = false;

  constructor(setup: GrpcTransportSetup) {
    const { path } = PeerService.Connect;
    const streams = new Map<string, StreamHandler>([
      [path, (pipe, _call, connection): void => this.#accept(pipe, connection)],
      [PeerService.Join.path, (pipe): void => answerJoin(pipe, this.#admit)],
    ]);
    this.#setup = setup;
    this.#server = new RpcServer({ unary: new Map(), streams }, MAX_MESSAGE_BYTES);
    this.#dial = grpcDialer(path, {
      maxMessageBytes: 64 * 1024,
      keepAliveMs: KEEP_ALIVE_MS,
      tls: setup.tls,
    });
  }

  start(receiver: Receiver, admit: Admitter, handshakes: HandshakeHandler): void {
    this.#admit = admit;
    this.#handshakes = handshakes;
    this.#receiver = receiver;
    this.#setup.listener.accept((socket) => this.#server.accept(socket));
  }

  join(address: string, request: JoinRequest, timeoutMs: number): Promise<Admission> {
    const { platform, tls } = this.#setup;
    const pipe = grpcDialer(PeerService.Join.path, { maxMessageBytes: 64 * 1024, tls })(address);
    return askToJoin(pipe, request, platform.clock, timeoutMs);
  }

  setPeers(addresses: ReadonlyMap<NodeId, string>): void {
    for (const [id, peer] of this.#peers) {
      const address = addresses.get(id);
      // A node that was removed keeps its links while they last, so that it can be told so.
      if (address !== undefined && address !== (peer.address ?? address)) this.#forget(id);
      else peer.address = address;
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
    for (const id of this.#peers.keys()) this.#forget(id);
    this.#server.close();
  }

  #link(id: NodeId, lane: Lane): Link | undefined {
    const peer = this.#peers.get(id) ?? this.#nonMember(id);
    if (!peer || this.#isClosed) return undefined;
    const known = peer.links.get(lane);
    if (known) return known;
    const link = new Link({
      platform: this.#setup.platform,
      dial: this.#dial,
      addresses: (hasFailed) => this.#addressesOf(id, hasFailed),
      hello: this.#helloTo(id, lane),
      greeted: (hello) => this.#greeted(hello),
    });
    peer.links.set(lane, link);
    return link;
  }

  #nonMember(id: NodeId): Peer | undefined {
    if (this.#hellos.get(id)?.peerAddress !== undefined)
      this.#peers.set(id, { address: undefined, links: new Map() });
    return this.#peers.get(id);
  }

  /** A member that has moved says where to in its hello. */
  #addressesOf(id: NodeId, hasFailed: boolean): string[] {
    const given = this.#peers.get(id)?.address;
    if (given === undefined && hasFailed) {
      this.#forget(id);
      return [];
    }
    return [...new Set([given, this.#hellos.get(id)?.peerAddress])].filter(
      (each) => each !== undefined,
    );
  }

  #forget(id: NodeId): void {
    for (const link of this.#peers.get(id)?.links.values() ?? []) link.close();
    this.#peers.delete(id);
  }

  #helloTo(id: NodeId, lane: Lane): Hello {
    invariant(this.#handshakes, 'a transport is started before it is used');
    return helloFrom(this.#setup, this.#handshakes.own, id, lane);
  }

  #greeted(hello: Hello): void {
    checkHello(hello, this.#setup);
    this.#handshakes?.greeted(hello.from, hello);
    this.#hellos.delete(hello.from);
    this.#hellos.set(hello.from, hello);
    const [oldest] = this.#hellos.keys();
    if (this.#hellos.size > MAX_REMEMBERED_PEERS) this.#hellos.delete(oldest as NodeId);
  }

  #accept(pipe: Pipe, connection: Socket | undefined): void {
    const { clock, logger } = this.#setup.platform;
    let from: NodeId | undefined;
    let incarnation = '';
    const lane: BatchPipe<Item, Item> = new BatchPipe(pipe, clock, PEER_CODECS, {
      item: (item) => {
        if (item.type === 'envelope' && from !== undefined) {
          checkPeerMessage(item.message);
          if (item.message.type === 'forward')
            this.#peers.get(from)?.links.get('data')?.peerAwaitsCommits();
          this.#receiver?.(from, item.group, item.message, incarnation);
        } else if (item.type === 'hello' && from === undefined) {
          this.#greeted(item);
          if (connection) this.#setup.listener.vouchFor(connection);
          ({ from, incarnation } = item);
          lane.send({ type: 'hello', ...this.#helloTo(from, item.lane) });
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
