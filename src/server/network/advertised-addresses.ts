// From the addresses that a node has bound to the ones that it tells others.
import { type Audience, ownMemberAddress } from '../../config/listen-addresses.ts';
import type { Settings } from '../../config/schema.ts';
import {
  formatAddress,
  isAddress,
  isLocal,
  isWildcard,
  parseAddress,
  socketPathOf,
} from '../../platform/sockets/address.ts';
import { descriptorOf } from '../../platform/sockets/listener.ts';
import { routableHost } from '../../platform/sockets/routable-host.ts';

export async function advertisedAddresses(
  settings: Settings,
  bound: Record<Audience, readonly string[]>,
): Promise<Record<Audience, string | undefined>> {
  const { advertiseHost, advertisePeer, advertiseClient, listenPeer = [] } = settings;
  const peer =
    advertisePeer ??
    ownMemberAddress(settings) ??
    (await advertise(settings.transport ? [listenPeer].flat() : bound.peer, advertiseHost));
  if (bound.client.length === 0) return { peer, client: undefined };
  // A name that serves the peers is a better guess than an interface's address.
  const isKnownAfar = peer !== undefined && isAddress(peer) && !isLocal(peer);
  const guess = isKnownAfar ? parseAddress(peer).host : undefined;
  return { peer, client: advertiseClient ?? (await advertise(bound.client, advertiseHost, guess)) };
}

/** Of several addresses, the one that reaches furthest. */
async function advertise(
  bound: readonly string[],
  override: string | undefined,
  guess?: string,
): Promise<string | undefined> {
  const named = bound.filter((address) => descriptorOf(address) === undefined);
  const ports = named.filter((address) => socketPathOf(address) === undefined);
  const best = ports.find((address) => !isLocal(address)) ?? ports[0];
  if (best === undefined) return named[0];
  const { host, port } = parseAddress(best);
  if (override === undefined && !isWildcard(best)) return best;
  return formatAddress({
    host: override ?? guess ?? (await routableHost(host.includes(':'))),
    port,
  });
}
