import { hostname } from 'node:os';
import type { Vitals } from '../api/http/probes.ts';
import type { Service } from '../kv/service.ts';
import { formatAddress, isLoopback, parseAddress } from '../platform/address.ts';
import { type Listener, listen } from '../platform/listener.ts';
import type { Platform } from '../platform/platform.ts';
import type { TlsSettings } from '../platform/tls.ts';
import { noTransport } from '../transport/no-transport.ts';
import type { Transport } from '../transport/transport.ts';
import type { Network } from './assembly.ts';
import type { Lifetime } from './lifetime.ts';
import type { Settings } from './options.ts';

const ALL_INTERFACES = ['0.0.0.0', '::'];

interface Port {
  readonly listener: Listener;
  readonly tls: TlsSettings | undefined;
}

/** A node's two listeners, and what runs on them. gRPC is loaded only if there is one. */
export class Ports implements Network {
  readonly peerAddress: string | undefined;
  readonly clientAddress: string | undefined;
  readonly listening: readonly string[];
  readonly #peer: Port | undefined;
  readonly #client: Port | undefined;
  readonly #ownTransport: Settings['transport'];
  readonly #allowedHosts: readonly string[];
  readonly #platform: Platform;
  readonly #lifetime: Lifetime;

  static async bind(settings: Settings, platform: Platform, lifetime: Lifetime): Promise<Ports> {
    const { logger } = platform;
    const bind = async (
      kind: string,
      address: string | undefined,
      paths: Record<'ca' | 'cert' | 'key', string | undefined>,
    ): Promise<Port | undefined> => {
      if (address === undefined) return undefined;
      const listener = lifetime.own(await listen(address, logger));
      if (paths.cert === undefined) {
        if (!isLoopback(address))
          logger.warn(
            { address },
            `listening for ${kind} beyond loopback without TLS: anyone who can reach the port can read and change the data`,
          );
        return { listener, tls: undefined };
      }
      const { readTlsFiles, secured } = await import('../platform/tls.ts');
      const tls = await readTlsFiles(paths);
      return { listener: secured(listener, tls, logger), tls };
    };
    const peerAddress = settings.transport
      ? undefined
      : (settings.listenPeer ?? ownMemberAddress(settings));
    const peer = await bind('peers', peerAddress, {
      ca: settings.peerCaFile,
      cert: settings.peerCertFile,
      key: settings.peerKeyFile,
    });
    const client = await bind('clients', settings.listenClient, {
      ca: settings.clientCaFile,
      cert: settings.certFile,
      key: settings.keyFile,
    });
    return new Ports(settings, { peer, client }, platform, lifetime);
  }

  private constructor(
    settings: Settings,
    { peer, client }: Record<'peer' | 'client', Port | undefined>,
    platform: Platform,
    lifetime: Lifetime,
  ) {
    this.peerAddress =
      settings.advertisePeer ??
      ownMemberAddress(settings) ??
      peer?.listener.address ??
      settings.listenPeer;
    this.clientAddress =
      client && (settings.advertiseClient ?? reachable(client.listener.address, this.peerAddress));
    this.listening = [client, peer].flatMap((port) => port?.listener.address ?? []);
    this.#peer = peer;
    this.#client = client;
    this.#ownTransport = settings.transport;
    const addresses = [this.clientAddress, this.peerAddress, ...this.listening];
    this.#allowedHosts = [
      hostname(),
      ...settings.allowedHosts,
      ...addresses.flatMap((address) => address?.replace(/:\d+$/, '') ?? []),
    ];
    this.#platform = platform;
    this.#lifetime = lifetime;
  }

  async openTransport({
    nodeId: id,
    clusterId,
    incarnation,
  }: Parameters<Network['openTransport']>[0]): Promise<Transport> {
    const { peerAddress, clientAddress } = this;
    const owner = { id, clusterId, incarnation, peerAddress, clientAddress };
    if (this.#ownTransport) return this.#lifetime.own(this.#ownTransport(owner));
    if (!this.#peer) return noTransport(clientAddress);
    const { GrpcTransport } = await import('../transport/grpc/grpc-transport.ts');
    return this.#lifetime.own(
      new GrpcTransport({ ...owner, ...this.#peer, platform: this.#platform }),
    );
  }

  async serve(service: Service, vitals: Vitals): Promise<void> {
    if (!this.#client) return;
    const { serveClients } = await import('../api/client-port.ts');
    this.#lifetime.own(
      serveClients({
        platform: this.#platform,
        listener: this.#client.listener,
        service,
        vitals,
        allowedHosts: this.#allowedHosts,
      }),
    );
  }
}

function ownMemberAddress({ id, members }: Settings): string | undefined {
  return id === undefined ? undefined : members?.get(id);
}

/** A listener on all interfaces can be reached on the host that peers use. */
function reachable(bound: string, peerAddress: string | undefined): string {
  const { host, port } = parseAddress(bound);
  if (!ALL_INTERFACES.includes(host) || peerAddress === undefined) return bound;
  return formatAddress({ host: parseAddress(peerAddress).host, port });
}
