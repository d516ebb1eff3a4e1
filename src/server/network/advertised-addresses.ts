// From the options to the addresses that a node binds, and from those to the ones that it tells others.
import { resolve } from 'node:path';
import type { Settings } from '../../config/settings.ts';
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

export type Audience = 'client' | 'peer';

/** Where to listen. A socket's path is absolute, since it is told to others. */
export function addressesToBind(settings: Settings, audience: Audience): string[] {
  const peer = settings.transport ? [] : (settings.listenPeer ?? ownMemberAddress(settings));
  return [(audience === 'peer' ? peer : settings.listenClient) ?? []].flat().map((address) => {
    const path = socketPathOf(address);
    if (path === undefined) return address;
    return `unix:${path === '' ? resolve(settings.dataDir ?? '', `${audience}.sock`) : resolve(path)}`;
  });
}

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

function ownMemberAddress({ id, members }: Settings): string | undefined {
  return id === undefined ? undefined : members?.get(id);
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
