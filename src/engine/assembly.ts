import type { Service } from '../kv/service.ts';
import { StoreService } from '../kv/store-service.ts';
import type { Instruments } from '../node/instruments.ts';
import { Node } from '../node/node.ts';
import { DEFAULT_GROUP_OPTIONS } from '../node/options.ts';
import { KeelsonError } from '../platform/errors.ts';
import type { FileSystem } from '../platform/files.ts';
import type { Platform } from '../platform/platform.ts';
import type { NodeId } from '../raft/entry.ts';
import type { Membership } from '../raft/membership.ts';
import type { Identity } from '../storage/data-directory.ts';
import type { Transport } from '../transport/transport.ts';
import type { Lifetime } from './lifetime.ts';
import { openStorage } from './open-storage.ts';
import { invalidConfig, type Settings } from './options.ts';

/** The world that an engine runs in: the real one, or the simulator's. */
export interface Surroundings {
  readonly platform: Platform;
  readonly files: FileSystem;
  readonly instruments?: Instruments;
  bind(settings: Settings, platform: Platform, lifetime: Lifetime): Promise<Network>;
}

/** A node's place on the network. Whatever it opens, the lifetime owns. */
export interface Network {
  /** Where peers find this node. */
  readonly peerAddress: string | undefined;
  /** Where clients find this node. */
  readonly clientAddress: string | undefined;
  openTransport(identity: Identity): Promise<Transport>;
  serve(service: Service): Promise<void>;
}

/** Opens the storage, and starts the node and the store on it. */
export async function assemble(
  settings: Settings,
  surroundings: Surroundings,
  network: Network,
  lifetime: Lifetime,
): Promise<{ id: NodeId; service: StoreService }> {
  const { identity, storage } = await openStorage(settings, surroundings, network, lifetime);
  const { instruments = {} } = surroundings;
  const node = new Node({
    id: identity.nodeId,
    clusterId: identity.clusterId,
    platform: surroundings.platform,
    options: { ...DEFAULT_GROUP_OPTIONS, ...settings, ...instruments.options },
    instruments,
    storage: instruments.wrapStorage?.(storage) ?? storage,
    transport: await network.openTransport(identity),
    addresses: settings.members,
    failed: (error) => lifetime.fail(error),
  });
  lifetime.onEnding(() => node.stop());

  const service = await StoreService.open(node, settings);
  checkFit(service.group.membership, settings, network);
  await network.serve(service);
  return { id: identity.nodeId, service };
}

/** Refuses settings under which the node would run, but never meet the peers that were meant. */
function checkFit({ members }: Membership, settings: Settings, network: Network): void {
  const held = `${settings.dataDir} belongs to a cluster of ${members.length}`;
  if (members.length > 1 && network.peerAddress === undefined) {
    throw invalidConfig(`Option listenPeer is needed: ${held}`);
  }
  if (members.length === 1 && settings.members && settings.members.size > 1) {
    const advice = 'members can found a cluster only in new directories';
    throw new KeelsonError('DIRECTORY_MISMATCH', `${held}, and ${advice}`);
  }
}
