import type { Vitals } from '../api/http/probes.ts';
import { KeelsonError, toKeelsonError } from '../base/errors.ts';
import { groupOptionsOf, invalidConfig, type Settings } from '../config/settings.ts';
import type { CallCounts } from '../kv/serving/call-counts.ts';
import type { AnyGroup } from '../node/group.ts';
import type { Instruments } from '../node/instruments.ts';
import { MAIN_GROUP, Node } from '../node/node.ts';
import type { GroupSetup } from '../node/node-context.ts';
import type { FileSystem } from '../platform/files/file-system.ts';
import { systemFiles } from '../platform/files/system-files.ts';
import { silentLogger } from '../platform/logger.ts';
import { type Platform, systemPlatform } from '../platform/platform.ts';
import type { DeriveKey } from '../platform/scrypt.ts';
import type { Service } from '../protocol/service.ts';
import type { Membership } from '../raft/membership.ts';
import type { Groups } from '../shard/groups.ts';
import type { Application, Identity } from '../storage/data-directory.ts';
import type { Transport } from '../transport/transport.ts';
import { openHome } from './bootstrap.ts';
import { foundingClusterId } from './identity.ts';
import { Lifetime } from './lifetime.ts';
import { LocalNode } from './local-node.ts';
import type { Discovery } from './network/discovery.ts';
import { Ports } from './network/listeners.ts';

/** The world that a node runs in: the real one, or the simulator's. */
export interface Surroundings {
  readonly platform: Platform;
  readonly files: FileSystem;
  readonly instruments?: Instruments;
  readonly deriveKey?: DeriveKey;
  bind(settings: Settings, platform: Platform, lifetime: Lifetime): Promise<Network>;
}

/** A node's place on the network. Whatever it opens, the lifetime owns. */
export interface Network {
  /** Where peers find this node. */
  readonly peerAddress: string | undefined;
  /** Where clients find this node. */
  readonly clientAddress: string | undefined;
  /** What it has bound. */
  readonly listening?: readonly string[];
  openTransport(
    identity: Pick<Identity, 'nodeId' | 'clusterId' | 'incarnation'>,
  ): Promise<Transport>;
  serve(service: Service, vitals: Vitals): Promise<void>;
}

/** What the application of a node is opened on. */
export interface Foundation {
  readonly node: Node;
  readonly network: Network;
  readonly discovery: Discovery | undefined;
  readonly lifetime: Lifetime;
  /** All but the program of the main group. */
  readonly main: Omit<GroupSetup<never>, 'program'>;
}

/** What runs on a node. */
export interface Hosted {
  readonly group: AnyGroup;
  /** What its clients call, if it is a store. */
  readonly service?: Service;
  readonly calls?: Pick<CallCounts, 'latencies'>;
  /** Its other groups, if it has many. */
  readonly groups?: Pick<Groups<never, never, never>, 'waitReady' | 'vacate'>;
}

export function systemSurroundings({ logger = silentLogger }: Settings): Surroundings {
  return { platform: { ...systemPlatform, logger }, files: systemFiles, bind: Ports.bind };
}

/** Binds the ports, opens the storage, and starts a node with an application on it. A failure leaves nothing open. */
export async function assemble<Opened extends Hosted>(
  settings: Settings,
  surroundings: Surroundings,
  application: Application,
  open: (foundation: Foundation) => Promise<Opened>,
): Promise<{ readonly running: LocalNode; readonly opened: Opened }> {
  const { platform, instruments = {} } = surroundings;
  const lifetime = new Lifetime(platform.logger);
  try {
    const network = await surroundings.bind(settings, platform, lifetime);
    const discovery = await startDiscovery(settings, network, platform, lifetime);
    const join = settings.join ?? (await discovery?.findCluster(surroundings.files));
    const { identity, storage, snapshots } = await openHome(
      { ...settings, join },
      application,
      surroundings,
      network,
      lifetime,
    );
    const node = new Node({
      id: identity.nodeId,
      incarnation: identity.incarnation,
      clusterId: identity.clusterId,
      peerAddress: network.peerAddress,
      platform,
      options: { ...groupOptionsOf(settings), ...instruments.options },
      instruments,
      storage: instruments.wrapStorage?.(storage) ?? storage,
      snapshots,
      transport: await network.openTransport(identity),
      application,
      addresses: settings.members,
      failed: (error) => lifetime.fail(error),
    });
    lifetime.onEnding(() => node.stop(lifetime.failure));
    lifetime.own(node);

    const removed = (): void =>
      lifetime.fail(
        new KeelsonError('REMOVED', `Node ${identity.nodeId} has been removed from its cluster`),
      );
    const main = { id: MAIN_GROUP, admittedIndex: identity.admittedIndex, removed };
    const opened = await open({ node, network, discovery, lifetime, main });
    checkFit(opened.group.membership, identity, settings, network);
    discovery?.announce(node);
    const running = new LocalNode(node, opened, network, lifetime);
    if (opened.service) await network.serve(opened.service, running);
    if (lifetime.failure) throw lifetime.failure;
    return { running, opened };
  } catch (error) {
    await lifetime.end();
    throw toKeelsonError(error);
  }
}

async function startDiscovery(
  settings: Settings,
  { peerAddress }: Network,
  platform: Platform,
  lifetime: Lifetime,
): Promise<Discovery | undefined> {
  if (!settings.gossip) return undefined;
  if (peerAddress === undefined) throw invalidConfig('Option listenPeer is needed, to gossip');
  const { Discovery } = await import('./network/discovery.ts');
  return lifetime.own(await Discovery.start(settings, peerAddress, platform));
}

/** Refuses settings under which the node would run, but never meet the peers that were meant. */
function checkFit(
  { members }: Membership,
  identity: Identity,
  settings: Settings,
  network: Network,
): void {
  const held = `${settings.dataDir} belongs to a cluster of ${members.length || 'several'}`;
  if (members.length !== 1 && network.peerAddress === undefined) {
    throw invalidConfig(`Option listenPeer is needed: ${held}`);
  }
  const foundingId = foundingClusterId(settings);
  if (
    members.length === 1 &&
    identity.admittedIndex === 0 &&
    (foundingId ?? identity.clusterId) !== identity.clusterId
  ) {
    const advice = 'members can found a cluster only in new directories; start it without members';
    throw new KeelsonError('DIRECTORY_MISMATCH', `${held}, and ${advice}`);
  }
}
