import type { Socket } from 'node:net';
import { hostname } from 'node:os';
import type { ClientPort } from '../../api/client-port.ts';
import type { NodeHealth } from '../../api/http/probes.ts';
import { type AdvertisedPort, isInMemory, type PortName } from '../../config/listen-addresses.ts';
import type { Settings } from '../../config/schema.ts';
import type { Platform } from '../../platform/platform.ts';
import type { Listener } from '../../platform/sockets/listener.ts';
import type { Service } from '../../protocol/service.ts';
import { noTransport } from '../../transport/no-transport.ts';
import { isPeerTransport, type PeerTransport } from '../../transport/peer-transport.ts';
import type { OpenTransport, Transport } from '../../transport/transport.ts';
import { connectThrough } from '../../transport/transport-sockets.ts';
import type { Lifetime } from '../lifetime.ts';
import type { BoundAddress, CertificateLife, Network, Refusals } from '../runtime.ts';
import { advertisedAddresses, waitForInterface } from './advertised-addresses.ts';
import { bindPort, type Port, type PortSetup } from './bind-port.ts';
import { consoleTls } from './console-tls.ts';
import { boundWaitingReads } from './waiting-reads.ts';

/** A node's listeners, and what runs on them. gRPC is loaded only if there is one. */
export class Ports implements Network {
  readonly peerAddress: string | undefined;
  readonly clientAddress: string | undefined;
  readonly bound: readonly BoundAddress[];
  readonly refusals: Refusals;
  readonly #peer: Port | undefined;
  readonly #client: Port | undefined;
  readonly #metrics: Port | undefined;
  readonly #ownTransport: OpenTransport | undefined;
  readonly #peerTransport: PeerTransport | undefined;
  readonly #compresses: boolean;
  readonly #allowedHosts: readonly string[];
  readonly #maxWaitingReadBytes: number;
  readonly #progressIntervalMs: number;
  readonly #platform: Platform;
  readonly #lifetime: Lifetime;
  #clientPort: ClientPort | undefined;

  static async bind(settings: Settings, platform: Platform, lifetime: Lifetime): Promise<Ports> {
    const refusals = { client: 0, peer: 0, metrics: 0, gossip: 0 };
    const setup = { settings, platform, lifetime, refusals };
    const peer = await bindPort('peer', setup);
    const client = await bindPort('client', setup);
    const metrics = await bindPort('metrics', setup);
    const bound = { peer: peer?.bound ?? [], client: client?.bound ?? [] };
    await waitForInterface(settings, bound.peer, platform);
    const advertised = await advertisedAddresses(settings, bound);
    return new Ports(setup, { peer, client, metrics }, advertised);
  }

  private constructor(
    { settings, platform, lifetime, refusals }: PortSetup,
    { peer, client, metrics }: Record<PortName, Port | undefined>,
    advertised: Record<AdvertisedPort, string | undefined>,
  ) {
    this.refusals = refusals;
    this.peerAddress = advertised.peer;
    this.clientAddress = advertised.client;
    this.bound = (['client', 'peer', 'metrics'] as const).flatMap(
      (port) =>
        ({ client, peer, metrics })[port]?.bound.map((address) => ({ port, address })) ?? [],
    );
    this.#peer = peer;
    this.#client = client;
    this.#metrics = metrics;
    this.#ownTransport = isInMemory(settings) ? (settings.transport as OpenTransport) : undefined;
    this.#peerTransport = isPeerTransport(settings.transport) ? settings.transport : undefined;
    this.#compresses = settings.peerCompression;
    const addresses = [
      this.clientAddress,
      this.peerAddress,
      ...this.bound.map(({ address }) => address),
    ];
    this.#allowedHosts = [
      hostname(),
      ...settings.allowedHosts,
      ...addresses.flatMap((address) => address?.replace(/:\d+$/, '') ?? []),
    ];
    this.#maxWaitingReadBytes = settings.maxWaitingReadBytes;
    this.#progressIntervalMs = settings.watchProgressIntervalMs;
    this.#platform = platform;
    this.#lifetime = lifetime;
  }

  readonly certificateLives = (): CertificateLife[] =>
    [this.#client, this.#peer].flatMap((port) => port?.certificates?.lives() ?? []);

  async openTransport({
    nodeId: id,
    clusterId,
    incarnation,
  }: Parameters<Network['openTransport']>[0]): Promise<Transport> {
    const { peerAddress, clientAddress } = this;
    const owner = { id, clusterId, incarnation, peerAddress, clientAddress };
    if (this.#ownTransport) return this.#lifetime.own(this.#ownTransport(owner));
    if (!this.#peer) return noTransport(clientAddress);
    const { GrpcTransport } = await import('../../transport/grpc/grpc-transport.ts');
    const listener = withoutHttp(this.#peer.listener, (socket) =>
      this.#clientPort ? this.#clientPort.acceptFromPeer(socket) : socket.destroy(),
    );
    const tls = this.#peer.certificates?.current;
    const own = this.#peerTransport;
    const connect = own && ((address: string) => connectThrough(own, address));
    const [platform, compresses] = [this.#platform, this.#compresses];
    return this.#lifetime.own(
      new GrpcTransport({ ...owner, listener, tls, connect, compresses, platform }),
    );
  }

  drain(): Promise<void> | undefined {
    return this.#clientPort?.drain();
  }

  async serve(service: Service, health: NodeHealth): Promise<void> {
    const [client, peer, metrics] = [this.#client, this.#peer, this.#metrics];
    const setup = {
      platform: this.#platform,
      service: boundWaitingReads(service, this.#maxWaitingReadBytes),
      health,
      tls: { client: client?.certificates !== undefined, peer: peer?.certificates !== undefined },
      allowedHosts: this.#allowedHosts,
      progressIntervalMs: this.#progressIntervalMs,
    };
    if (client) {
      const { serveClients } = await import('../../api/client-port.ts');
      const { listener, certificates } = client;
      const outgoingTls = certificates && {
        client: consoleTls(certificates, peer?.certificates),
        // The console's requests would not go through a user's transport.
        peer: this.#peerTransport ? undefined : peer?.certificates?.current,
      };
      this.#clientPort = this.#lifetime.own(serveClients({ ...setup, listener, outgoingTls }));
    }
    if (metrics) {
      const { serveMetrics } = await import('../../api/metrics-port.ts');
      this.#lifetime.own(serveMetrics({ ...setup, listener: metrics.listener }));
      this.#platform.logger.info({ addresses: metrics.bound }, 'serving probes and metrics');
    }
  }
}

/** Sets aside the connections that chose HTTP/1.1 in their TLS handshake. */
function withoutHttp(listener: Listener, acceptHttp: (socket: Socket) => void): Listener {
  return {
    ...listener,
    accept: (handler) =>
      listener.accept((socket) =>
        'alpnProtocol' in socket && socket.alpnProtocol === 'http/1.1'
          ? acceptHttp(socket)
          : handler(socket),
      ),
  };
}
