import type { Service } from '../kv/service.ts';
import { formatAddress, parseAddress } from '../platform/address.ts';
import { type Listener, listen } from '../platform/listener.ts';
import type { Platform } from '../platform/platform.ts';
import type { Identity } from '../storage/data-directory.ts';
import { noTransport } from '../transport/no-transport.ts';
import type { Transport } from '../transport/transport.ts';
import type { Network } from './assembly.ts';
import type { Lifetime } from './lifetime.ts';
import type { Settings } from './options.ts';

const ALL_INTERFACES = ['0.0.0.0', '::'];

/** A node's two listeners, and what runs on them. gRPC is loaded only if there is one. */
export class Ports implements Network {
  readonly peerAddress: string | undefined;
  readonly clientAddress: string | undefined;
  readonly #peer: Listener | undefined;
  readonly #client: Listener | undefined;
  readonly #ownTransport: Settings['transport'];
  readonly #platform: Platform;
  readonly #lifetime: Lifetime;

  static async bind(settings: Settings, platform: Platform, lifetime: Lifetime): Promise<Ports> {
    const bind = async (address: string | undefined): Promise<Listener | undefined> =>
      address === undefined ? undefined : lifetime.own(await listen(address, platform.logger));
    const peer = settings.transport
      ? undefined
      : await bind(settings.listenPeer ?? ownMemberAddress(settings));
    const client = await bind(settings.listenClient);
    return new Ports(settings, { peer, client }, platform, lifetime);
  }

  private constructor(
    settings: Settings,
    { peer, client }: Record<'peer' | 'client', Listener | undefined>,
    platform: Platform,
    lifetime: Lifetime,
  ) {
    this.peerAddress = ownMemberAddress(settings) ?? peer?.address ?? settings.listenPeer;
    this.#ownTransport = settings.transport;
    this.clientAddress =
      client && (settings.advertiseClient ?? reachable(client.address, this.peerAddress));
    this.#peer = peer;
    this.#client = client;
    this.#platform = platform;
    this.#lifetime = lifetime;
  }

  async openTransport({ nodeId: id, clusterId }: Identity): Promise<Transport> {
    const { peerAddress, clientAddress } = this;
    if (this.#ownTransport) {
      return this.#lifetime.own(this.#ownTransport({ id, clusterId, peerAddress, clientAddress }));
    }
    if (!this.#peer || peerAddress === undefined) return noTransport(clientAddress);
    const { GrpcTransport } = await import('../transport/grpc/grpc-transport.ts');
    const [platform, listener] = [this.#platform, this.#peer];
    return this.#lifetime.own(
      new GrpcTransport({ platform, listener, id, clusterId, peerAddress, clientAddress }),
    );
  }

  async serve(service: Service): Promise<void> {
    if (!this.#client) return;
    const { serveClients } = await import('../api/client-port.ts');
    this.#lifetime.own(serveClients({ platform: this.#platform, listener: this.#client, service }));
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
