import type { Socket } from 'node:net';
import { setNewest } from '../../base/bounded-map.ts';
import { invariant, type KeelsonError } from '../../base/errors.ts';
import type { Platform } from '../../platform/platform.ts';
import type { Listener } from '../../platform/sockets/listener.ts';
import type { TlsSource } from '../../platform/sockets/tls.ts';
import { type Hello, type Item, PeerService } from '../../protocol/generated/peer.ts';
import { NO_HISTORY } from '../../protocol/history.ts';
import type { GroupId, NodeId } from '../../protocol/ids.ts';
import { malformed } from '../../protocol/protobuf/protobuf.ts';
import { BatchPipe } from '../../rpc/batch-pipe.ts';
import { type DialOptions, grpcDialer } from '../../rpc/grpc/dial.ts';
import { RpcServer, type StreamHandler } from '../../rpc/grpc/rpc-server.ts';
import type { Dialer, Pipe } from '../../rpc/pipe.ts';
import { checkPeerMessage } from '../message-checks.ts';
import { type Lane, laneOf, type PeerMessage } from '../peer-messages.ts';
import type {
  Admission,
  IdentityRequest,
  JoinRequest,
  PeerHandler,
  PeerIdentity,
  Sender,
  Transport,
  TransportOwner,
} from '../transport.ts';
import { InflatingPipe } from './compression.ts';
import { checkHello, helloFrom } from './handshake.ts';
import { Link, PEER_CODECS, SELF_REFUSALS } from './link.ts';
import { answerIdentity, answerJoin, askIdentity, askToJoin } from './requests.ts';

/** The largest entry, with room for the rest of its batch. */
const MAX_MESSAGE_BYTES = 48 * 1024 * 1024;
const KEEP_ALIVE_MS = 2000;
const MAX_REMEMBERED_PEERS = 1024;

export interface GrpcTransportSetup extends TransportOwner {
  readonly platform: Platform;
  readonly listener: Listener;
  readonly tls: TlsSource | undefined;
  /** In place of the system's sockets. */
  readonly connect?: DialOptions['connect'];
  readonly compresses?: boolean;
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
  /** The lanes that other nodes have open to this one, each with its caller's hello. */
  readonly #incoming = new Map<BatchPipe<Item, Item>, Hello>();
  readonly #closing = new AbortController();
  #startedWith: PeerHandler | undefined;
  #isClosed = false;

  constructor(setup: GrpcTransportSetup) {
    const { path } = PeerService.Connect;
    const streams = new Map<string, StreamHandler>([
      [path, (pipe, _call, connection): void => this.#accept(pipe, connection)],
      [PeerService.Join.path, (pipe): void => answerJoin(pipe, this.#handler)],
      [PeerService.Identify.path, (pipe): void => answerIdentity(pipe, this.#handler)],
    ]);
    this.#setup = setup;
    const adviceFor = (): string => "this is a node's port for peers, and clients use another";
    this.#server = new RpcServer({ unary: new Map(), streams, adviceFor }, MAX_MESSAGE_BYTES);
    this.#dial = grpcDialer(path, {
      maxMessageBytes: 64 * 1024,
      keepAliveMs: KEEP_ALIVE_MS,
      tls: setup.tls,
      connect: setup.connect,
    });
  }

  start(handler: PeerHandler): void {
    this.#startedWith = handler;
    this.#setup.listener.accept((socket) => this.#server.accept(socket));
  }

  join(address: string, request: JoinRequest, timeoutMs: number): Promise<Admission> {
    const wait = { clock: this.#setup.platform.clock, timeoutMs, signal: this.#closing.signal };
    return askToJoin(this.#dialOnce(PeerService.Join.path, address), request, wait);
  }

  identify(
    address: string,
    request: IdentityRequest,
    timeoutMs: number,
  ): Promise<PeerIdentity | undefined> {
    const wait = { clock: this.#setup.platform.clock, timeoutMs, signal: this.#closing.signal };
    return askIdentity(this.#dialOnce(PeerService.Identify.path, address), request, wait);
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

  linkedRun(id: NodeId): string | undefined {
    return this.#peers.get(id)?.links.get('control')?.run;
  }

  droppedFor(id: NodeId): number {
    const links = [...(this.#peers.get(id)?.links.values() ?? [])];
    return links.reduce((sum, { dropped }) => sum + dropped, 0);
  }

  clientAddressOf(id: NodeId): string | undefined {
    return (id === this.#setup.id ? this.#setup : this.#hellos.get(id))?.clientAddress;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#closing.abort();
    for (const id of this.#peers.keys()) this.#forget(id);
    this.#server.close();
  }

  get #handler(): PeerHandler {
    invariant(this.#startedWith, 'a transport is started before it is used');
    return this.#startedWith;
  }

  #dialOnce(path: string, address: string): Pipe {
    const { tls, connect } = this.#setup;
    return grpcDialer(path, { maxMessageBytes: 64 * 1024, tls, connect })(address);
  }

  #link(id: NodeId, lane: Lane): Link | undefined {
    const peer = this.#peers.get(id) ?? this.#nonMember(id);
    if (!peer || this.#isClosed) return undefined;
    const known = peer.links.get(lane);
    if (known) return known;
    const link = new Link({
      platform: this.#setup.platform,
      dial: this.#dial,
      compresses: this.#setup.compresses === true && lane !== 'control',
      addresses: (hasFailed) => this.#addressesOf(id, hasFailed),
      hello: () => this.#helloTo(id, lane),
      history: () => this.#handler.history,
      greeted: (hello) => this.#greeted(hello, true),
      failed: (reason) => this.#failed(id, reason),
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
    return helloFrom(this.#setup, this.#handler.introduction, id, lane);
  }

  #failed(id: NodeId, reason: KeelsonError): void {
    if (SELF_REFUSALS.includes(reason.code)) this.#handler.refused(id, reason);
    else if (![...this.#incoming.values()].some(({ from }) => from === id)) this.#handler.gone(id);
  }

  #greeted(hello: Hello, wasDialled: boolean): void {
    checkHello(hello, this.#setup);
    this.#handler.greeted(hello.from, { ...hello, wasDialled });
    // One process speaks for a member.
    for (const [lane, { from, runs }] of this.#incoming) {
      if (from !== hello.from || runs.at(-1) === hello.runs.at(-1)) continue;
      this.#incoming.delete(lane);
      lane.close();
    }
    setNewest(this.#hellos, hello.from, hello, MAX_REMEMBERED_PEERS);
  }

  #accept(pipe: Pipe, connection: Socket | undefined): void {
    const { clock, logger } = this.#setup.platform;
    let sender: Sender | undefined;
    const inflating = new InflatingPipe(pipe, MAX_MESSAGE_BYTES);
    const lane: BatchPipe<Item, Item> = new BatchPipe(inflating, clock, PEER_CODECS, {
      item: (item) => {
        if (this.#isClosed) return;
        if (item.type === 'envelope' && sender) {
          checkPeerMessage(item.message);
          if (item.history) sender = { ...sender, history: item.history };
          if (item.message.type === 'forward')
            this.#peers.get(sender.id)?.links.get('data')?.peerAwaitsCommits();
          this.#handler.receive(sender, item.group, item.message);
        } else if (item.type === 'hello' && !sender) {
          this.#greeted(item, false);
          inflating.isOn = true;
          if (connection) this.#setup.listener.vouchFor(connection);
          sender = { id: item.from, incarnation: item.incarnation, history: NO_HISTORY };
          this.#incoming.set(lane, item);
          lane.send({ type: 'hello', ...this.#helloTo(sender.id, item.lane) });
          this.#peers.get(sender.id)?.links.get(item.lane)?.hurry();
        } else {
          throw malformed('a lane begins with one hello');
        }
      },
      closed: ({ code, message }) => {
        this.#incoming.delete(lane);
        if (code !== 'CLOSED')
          logger.warn({ peer: sender?.id, code, error: message }, 'refused a peer');
      },
    });
  }
}
