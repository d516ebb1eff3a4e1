import { KeelsonError, toKeelsonError } from '../base/errors.ts';
import { groupOptionsOf } from '../config/group-options.ts';
import { invalidConfig, type Settings } from '../config/schema.ts';
import type { CallCounts } from '../kv/serving/call-counts.ts';
import { Node } from '../node/node.ts';
import { systemSessionRecords } from '../platform/files/session-records.ts';
import { systemFiles } from '../platform/files/system-files.ts';
import { silentLogger } from '../platform/logger.ts';
import { type Platform, systemPlatform } from '../platform/platform.ts';
import { MAIN_GROUP } from '../protocol/ids.ts';
import type { Application } from '../storage/data-directory.ts';
import type { NodeBase, RunningApplication } from './application.ts';
import { bootstrap, type FirstCommand } from './bootstrap.ts';
import { waitForDirectory, waitsForDirectory } from './directory-wait.ts';
import type { KeylessPorts } from './keyless/keyless-service.ts';
import { Lifetime } from './lifetime.ts';
import { LocalNode } from './local-node.ts';
import type { Discovery } from './network/discovery.ts';
import { Ports } from './network/ports.ts';
import type { Network, Runtime } from './runtime.ts';
import { checkFit } from './settings-fit.ts';

export function systemRuntime({ dataDir, logger = silentLogger, storage }: Settings): Runtime {
  return {
    platform: { ...systemPlatform, logger },
    files: systemFiles,
    sessionRecords: dataDir && storage !== 'memory' ? systemSessionRecords(dataDir) : undefined,
    bind: Ports.bind,
  };
}

/** Binds the ports, opens the storage, and starts a node with an application on it. A failure leaves nothing open. */
export async function assemble<Opened extends RunningApplication>(
  settings: Settings,
  given: Runtime,
  application: Application,
  open: (base: NodeBase) => Promise<Opened>,
  firstCommand?: FirstCommand,
): Promise<{
  readonly running: LocalNode;
  readonly opened: Opened;
  /** Set if the node has no store, and a port that shows its calls. */
  readonly counts: CallCounts | undefined;
}> {
  const meters = settings.etcdMetrics
    ? new (await import('./metrics/etcd-meters.ts')).EtcdMeters(given, settings.keysOnDisk)
    : undefined;
  const runtime = meters?.runtime ?? given;
  const { platform, instrumentation = {} } = runtime;
  const lifetime = new Lifetime(platform.logger);
  try {
    const keyless = await prepareKeyless(settings, runtime, application);
    const held = waitsForDirectory(settings)
      ? lifetime.own(await waitForDirectory(settings, runtime))
      : undefined;
    const network = await runtime.bind(settings, platform, lifetime);
    const discovery = await startDiscovery(settings, network, platform, lifetime);
    const join = settings.join ?? (await discovery?.findCluster(runtime.files));
    const { identity, identityFile, storage, snapshots, keysFolder, lock } = await bootstrap(
      { ...settings, join },
      application,
      runtime,
      network,
      lifetime,
      { firstCommand, held },
    );
    const node = new Node({
      id: identity.nodeId,
      incarnation: identity.incarnation,
      clusterId: identity.clusterId,
      identity: identityFile,
      peerAddress: network.peerAddress,
      platform,
      options: { ...groupOptionsOf(settings), ...instrumentation.options },
      instrumentation,
      storage: instrumentation.wrapStorage?.(storage) ?? storage,
      snapshots,
      keysFolder,
      lock,
      transport: await network.openTransport(identity),
      application,
      addresses: settings.members,
      maxClusterVersion: settings.maxClusterVersion,
      name: settings.name,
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
    const base = { node, network, discovery, lifetime, main };
    const opened = await open(base);
    await checkFit(node, opened.group, identity, settings);
    if (!lifetime.isEnding) await identityFile.recordStart(settings.electionTimeoutMs);
    if (lifetime.failure) throw lifetime.failure;
    node.connect();
    warnOfRisks(settings, node);
    discovery?.announce(node);
    const running = new LocalNode(
      base,
      keyless ? { ...opened, calls: keyless.calls } : opened,
      meters,
    );
    const service = opened.service ?? keyless?.serve(base, opened);
    if (service) await network.serve(service, running);
    if (lifetime.failure) throw lifetime.failure;
    return { running, opened, counts: keyless?.calls };
  } catch (error) {
    await lifetime.end();
    throw toKeelsonError(error);
  }
}

/** A node with a user's state machine loads none of this unless it has a port to serve. */
async function prepareKeyless(
  settings: Settings,
  runtime: Runtime,
  application: Application,
): Promise<KeylessPorts | undefined> {
  const isStore = application === 'store' || application === 'shards';
  if (isStore || (settings.listenClient ?? settings.listenMetrics) === undefined) return undefined;
  return (await import('./keyless/keyless-service.ts')).KeylessService.prepare(settings, runtime);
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
