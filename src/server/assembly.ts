import { KeelsonError, toKeelsonError } from '../base/errors.ts';
import { groupOptionsOf } from '../config/group-options.ts';
import { invalidConfig, type Settings } from '../config/schema.ts';
import { Node } from '../node/node.ts';
import { systemFiles } from '../platform/files/system-files.ts';
import { silentLogger } from '../platform/logger.ts';
import { type Platform, systemPlatform } from '../platform/platform.ts';
import { MAIN_GROUP } from '../protocol/ids.ts';
import type { Membership } from '../raft/membership.ts';
import type { Application, Identity } from '../storage/data-directory.ts';
import type { NodeBase, RunningApplication } from './application.ts';
import { bootstrap, type FirstCommand } from './bootstrap.ts';
import { foundingClusterId } from './identity.ts';
import { Lifetime } from './lifetime.ts';
import { LocalNode } from './local-node.ts';
import type { Discovery } from './network/discovery.ts';
import { Ports } from './network/listeners.ts';
import type { Network, Runtime } from './runtime.ts';

export function systemRuntime({ logger = silentLogger }: Settings): Runtime {
  return { platform: { ...systemPlatform, logger }, files: systemFiles, bind: Ports.bind };
}

/** Binds the ports, opens the storage, and starts a node with an application on it. A failure leaves nothing open. */
export async function assemble<Opened extends RunningApplication>(
  settings: Settings,
  runtime: Runtime,
  application: Application,
  open: (base: NodeBase) => Promise<Opened>,
  firstCommand?: FirstCommand,
): Promise<{ readonly running: LocalNode; readonly opened: Opened }> {
  const { platform, instrumentation = {} } = runtime;
  const lifetime = new Lifetime(platform.logger);
  try {
    const network = await runtime.bind(settings, platform, lifetime);
    const discovery = await startDiscovery(settings, network, platform, lifetime);
    const join = settings.join ?? (await discovery?.findCluster(runtime.files));
    const { identity, storage, snapshots, lock } = await bootstrap(
      { ...settings, join },
      application,
      runtime,
      network,
      lifetime,
      firstCommand,
    );
    const node = new Node({
      id: identity.nodeId,
      incarnation: identity.incarnation,
      clusterId: identity.clusterId,
      peerAddress: network.peerAddress,
      platform,
      options: { ...groupOptionsOf(settings), ...instrumentation.options },
      instrumentation,
      storage: instrumentation.wrapStorage?.(storage) ?? storage,
      snapshots,
      lock,
      transport: await network.openTransport(identity),
      application,
      addresses: settings.members,
      maxClusterVersion: settings.maxClusterVersion,
      isMemoryFirst: settings.unsafeMemoryFirst !== undefined,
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
    warnOfRisks(settings, node);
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
  { peerAddress, refusals }: Network,
  platform: Platform,
  lifetime: Lifetime,
): Promise<Discovery | undefined> {
  if (!settings.gossip) return undefined;
  if (peerAddress === undefined) throw invalidConfig('Option listenPeer is needed, to gossip');
  const { Discovery } = await import('./network/discovery.ts');
  return lifetime.own(await Discovery.start(settings, peerAddress, platform, refusals));
}

function warnOfRisks({ maxClusterVersion, unsafeMemoryFirst }: Settings, { host }: Node): void {
  const { logger } = host.platform;
  if (unsafeMemoryFirst) {
    const risk = 'writes are acknowledged before they are flushed, so a crash can lose them';
    logger.warn({ ...unsafeMemoryFirst }, `unsafeMemoryFirst is on: ${risk}`);
  }
  const clusterVersion = host.version.current;
  if (clusterVersion > (maxClusterVersion ?? clusterVersion)) {
    const problem = 'the cluster is past maxClusterVersion already, and cannot go back';
    logger.warn({ clusterVersion, maxClusterVersion }, problem);
  }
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
