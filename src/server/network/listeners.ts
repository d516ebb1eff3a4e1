import { hostname } from 'node:os';
import { dirname, resolve } from 'node:path';
import type { NodeHealth } from '../../api/http/probes.ts';
import { type Audience, addressesToBind, type PortName } from '../../config/listen-addresses.ts';
import type { Settings } from '../../config/schema.ts';
import { systemFiles } from '../../platform/files/system-files.ts';
import type { Platform } from '../../platform/platform.ts';
import { isLocal, socketPathOf } from '../../platform/sockets/address.ts';
import { type Listener, listen, together } from '../../platform/sockets/listener.ts';
import type { TlsSettings } from '../../platform/sockets/tls.ts';
import { socketDirectory } from '../../platform/sockets/unix-socket.ts';
import type { Service } from '../../protocol/service.ts';
import { noTransport } from '../../transport/no-transport.ts';
import type { OpenTransport, Transport } from '../../transport/transport.ts';
import type { Lifetime } from '../lifetime.ts';
import type { Network } from '../runtime.ts';
import { advertisedAddresses } from './advertised-addresses.ts';

interface Port {
  readonly listener: Listener;
  readonly bound: readonly string[];
  readonly tls: TlsSettings | undefined;
}

/** A node's listeners, and what runs on them. gRPC is loaded only if there is one. */
export class Ports implements Network {
  readonly peerAddress: string | undefined;
  readonly clientAddress: string | undefined;
  readonly listening: readonly string[];
  readonly #peer: Port | undefined;
  readonly #client: Port | undefined;
  readonly #metrics: Port | undefined;
  readonly #ownTransport: OpenTransport | undefined;
  readonly #allowedHosts: readonly string[];
  readonly #platform: Platform;
  readonly #lifetime: Lifetime;

  static async bind(settings: Settings, platform: Platform, lifetime: Lifetime): Promise<Ports> {
    const peer = await bindPort(settings, 'peer', platform, lifetime);
    const client = await bindPort(settings, 'client', platform, lifetime);
    const metrics = await bindPort(settings, 'metrics', platform, lifetime);
    const bound = { peer: peer?.bound ?? [], client: client?.bound ?? [] };
    const advertised = await advertisedAddresses(settings, bound);
    return new Ports(settings, { peer, client, metrics }, advertised, platform, lifetime);
  }

  private constructor(
    settings: Settings,
    { peer, client, metrics }: Record<PortName, Port | undefined>,
    advertised: Record<Audience, string | undefined>,
    platform: Platform,
    lifetime: Lifetime,
  ) {
    this.peerAddress = advertised.peer;
    this.clientAddress = advertised.client;
    this.listening = [client, peer, metrics].flatMap((port) => port?.bound ?? []);
    this.#peer = peer;
    this.#client = client;
    this.#metrics = metrics;
    this.#ownTransport = settings.transport as OpenTransport | undefined;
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
    const { GrpcTransport } = await import('../../transport/grpc/grpc-transport.ts');
    return this.#lifetime.own(
      new GrpcTransport({ ...owner, ...this.#peer, platform: this.#platform }),
    );
  }

  async serve(service: Service, health: NodeHealth): Promise<void> {
    const [client, peer, metrics] = [this.#client, this.#peer, this.#metrics];
    const setup = {
      platform: this.#platform,
      service,
      health,
      tls: { client: client?.tls !== undefined, peer: peer?.tls !== undefined },
      allowedHosts: this.#allowedHosts,
    };
    if (client) {
      const { serveClients } = await import('../../api/client-port.ts');
      const { listener, tls } = client;
      const outgoingTls = tls && { ...tls, ca: tls.ca ?? peer?.tls?.ca };
      this.#lifetime.own(serveClients({ ...setup, listener, outgoingTls }));
    }
    if (metrics) {
      const { serveMetrics } = await import('../../api/metrics-port.ts');
      this.#lifetime.own(serveMetrics({ ...setup, listener: metrics.listener }));
      this.#platform.logger.info({ addresses: metrics.bound }, 'serving probes and metrics');
    }
  }
}

async function bindPort(
  settings: Settings,
  audience: PortName,
  { logger }: Platform,
  lifetime: Lifetime,
): Promise<Port | undefined> {
  const listeners: Listener[] = [];
  for (const address of addressesToBind(settings, audience)) {
    const path = socketPathOf(address);
    if (path && settings.dataDir && dirname(path) === resolve(settings.dataDir))
      lifetime.own(await socketDirectory(systemFiles, settings.dataDir));
    listeners.push(lifetime.own(await listen(address, logger)));
  }
  const [first, ...others] = listeners;
  if (!first) return undefined;
  const [listener, bound] = [together([first, ...others]), listeners.map(({ address }) => address)];
  if (audience === 'metrics') return { listener, bound, tls: undefined };

  const paths =
    audience === 'peer'
      ? { ca: settings.peerCaFile, cert: settings.peerCertFile, key: settings.peerKeyFile }
      : { ca: settings.clientCaFile, cert: settings.certFile, key: settings.keyFile };
  if (paths.cert === undefined) {
    const risk = 'anyone who can reach the port can read and change the data';
    for (const address of bound.filter((each) => !isLocal(each)))
      logger.warn({ address }, `listening for ${audience}s beyond loopback without TLS: ${risk}`);
    return { listener, bound, tls: undefined };
  }
  const { readTlsFiles, secured } = await import('../../platform/sockets/tls.ts');
  const tls = await readTlsFiles(paths);
  return { listener: secured(listener, tls, logger), bound, tls };
}
