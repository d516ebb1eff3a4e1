// From the addresses that a node has bound to the ones that it tells others.

import {
  type AdvertisedPort,
  isInMemory,
  ownMemberAddress,
} from '../../config/listen-addresses.ts';
import type { Settings } from '../../config/schema.ts';
import { sleep } from '../../platform/clock.ts';
import type { Platform } from '../../platform/platform.ts';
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

const INTERFACE_RETRY_MS = 250;

export async function advertisedAddresses(
  settings: Settings,
  bound: Record<AdvertisedPort, readonly string[]>,
): Promise<Record<AdvertisedPort, string | undefined>> {
  const { advertiseHost, advertisePeer, advertiseClient, listenPeer = [] } = settings;
  const peer =
    advertisePeer ??
    ownMemberAddress(settings) ??
    (await advertise(isInMemory(settings) ? [listenPeer].flat() : bound.peer, advertiseHost));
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

/**
 * A node on all interfaces picks one of its addresses to advertise. If it looks for a cluster on
 * other machines before the network is up, it would pick loopback, and join under that.
 */
export async function waitForInterface(
  settings: Settings,
  bound: readonly string[],
  { clock, logger }: Platform,
): Promise<void> {
  const { advertiseHost, advertisePeer, join, gossip, listenTimeoutMs: waitMs } = settings;
  const wildcard = bound.find(isWildcard);
  const isTold = advertiseHost ?? advertisePeer ?? ownMemberAddress(settings);
  const isAfar = (join ?? gossip?.seeds)?.some((seed) => isAddress(seed) && !isLocal(seed));
  if (wildcard === undefined || isTold || !isAfar) return;
  const isUp = async (): Promise<boolean> =>
    (await routableHost(wildcard.startsWith('['))) !== '127.0.0.1';
  if (await isUp()) return;
  logger.warn({ waitMs }, 'waiting for a network interface to be up');
  const endMs = clock.monotonicMs() + waitMs;
  while (clock.monotonicMs() < endMs && !(await isUp())) await sleep(clock, INTERFACE_RETRY_MS);
}
