import { KeelsonError } from '../base/errors.ts';
import type { Settings } from '../config/schema.ts';
import { storageNameOf } from '../config/settings.ts';
import { foundGroup } from '../node/recovery.ts';
import type { DirectoryLock } from '../platform/files/file-system.ts';
import { memoryFiles } from '../platform/files/memory-files.ts';
import { newId } from '../platform/random.ts';
import { MAIN_GROUP } from '../protocol/ids.ts';
import { CLUSTER_VERSION } from '../protocol/versions.ts';
import {
  APPLICATIONS,
  type Application,
  DataDirectory,
  type Identity,
  logFolderOf,
  snapshotFolderOf,
} from '../storage/data-directory.ts';
import { missingDirectories, removeIfEmpty } from '../storage/directory/missing-directories.ts';
import { openStorageEngine } from '../storage/engines.ts';
import { KeysFolder } from '../storage/keys/keys-folder.ts';
import { SnapshotStore } from '../storage/snapshots/snapshot-store.ts';
import type { LogStore, StorageEngine } from '../storage/storage-engine.ts';
import { foundersOf, foundingClusterId, newIdentity } from './identity.ts';
import { IdentityFile } from './identity-file.ts';
import type { Lifetime } from './lifetime.ts';
import { founderFlagsOf, restoreAdvice } from './restore-advice.ts';
import type { Network, Runtime } from './runtime.ts';

/** All that a node keeps. */
export interface NodeStorage {
  readonly identity: Identity;
  readonly storage: StorageEngine;
  readonly snapshots: SnapshotStore;
  readonly keysFolder: KeysFolder;
  readonly lock: DirectoryLock;
}

/** Gives a command to follow the founding entry, the same on each founder. It throws to refuse the founding. */
export type FirstCommand = () => Promise<Uint8Array>;

interface BootstrapExtras {
  readonly firstCommand: FirstCommand | undefined;
  /** The directory, if the lifetime has it already. */
  readonly held: DataDirectory | undefined;
}

/** Opens a node's directory. If that is new, it founds the cluster in it, or joins one. */
export async function bootstrap(
  settings: Settings,
  application: Application,
  runtime: Runtime,
  network: Network,
  lifetime: Lifetime,
  { firstCommand, held }: BootstrapExtras,
): Promise<NodeStorage & { readonly identityFile: IdentityFile }> {
  const { platform } = runtime;
  const files = settings.storage === 'memory' ? memoryFiles(platform.clock) : runtime.files;
  const path = settings.storage === 'memory' ? '/memory' : (settings.dataDir ?? '');
  // The directory comes first, or a node that cannot make it would be left in the cluster as a learner.
  const made = settings.join ? await missingDirectories(files, path) : [];
  lifetime.own({ close: () => removeIfEmpty(files, made) });

  const directory = held ?? lifetime.own(await DataDirectory.open({ files, platform }, path));
  lifetime.onEnding(() => directory.descriptorWait.stop());
  const stored = await directory.readIdentity();
  await checkOwner(directory, stored, settings, application);
  let identity = stored ?? (await newIdentity(settings, application, platform, network));
  // So that a refusal leaves no identity behind.
  if (!stored && identity.admittedIndex === 0) await firstCommand?.();
  // Until its log is begun, a directory can take another engine: the first may not have been installed.
  identity = { ...identity, storage: storageNameOf(settings) };
  if (identity.storage !== stored?.storage) await directory.writeIdentity(identity);

  const nodeStorage = await openStorage(directory, identity, settings, runtime, lifetime);
  const log = nodeStorage.storage.log(MAIN_GROUP);
  if (log.lastIndex() === 0 && identity.admittedIndex === 0) {
    if (identity.hasLog) throw noLog(directory);
    await found(log, settings, identity, network, await firstCommand?.());
  } else if (log.lastIndex() === 0 && identity.hasLog) {
    // It may never have been sent an entry, or its files may be gone. As a new node it is safe either way.
    identity = { ...identity, incarnation: newId(platform.random), hasLog: false };
  }
  if (!identity.hasLog) await directory.writeIdentity({ ...identity, hasLog: true });
  const identityFile = lifetime.own(new IdentityFile(directory, identity, platform, lifetime));
  return { ...nodeStorage, identity, identityFile };
}

async function found(
  log: LogStore,
  settings: Settings,
  identity: Identity,
  { peerAddress }: Network,
  command: Uint8Array | undefined,
): Promise<void> {
  // Nodes of one cluster id must begin with the same entries.
  if ((foundingClusterId(settings) ?? identity.clusterId) !== identity.clusterId) {
    const problem = `${settings.dataDir} was created with different settings, and holds no data yet`;
    throw new KeelsonError('DIRECTORY_MISMATCH', `${problem}; remove it, and start again`);
  }
  const founders = foundersOf(settings, identity, peerAddress);
  // Another founder may run an older release, and the first leader raises the version once it has
  // heard from them all. But no older release can be a founder that writes a first command.
  const mayBeMixed = founders.length > 1 && command === undefined;
  const version = mayBeMixed
    ? 1
    : Math.min(settings.maxClusterVersion ?? Infinity, CLUSTER_VERSION);
  await foundGroup(log, founders, version, command);
}

export async function openStorage(
  directory: DataDirectory,
  identity: Identity,
  settings: Settings,
  {
    platform,
    openKeys,
    instrumentation,
  }: Pick<Runtime, 'platform' | 'openKeys' | 'instrumentation'>,
  lifetime: Lifetime,
): Promise<NodeStorage> {
  const { files, lock, descriptorWait } = directory;
  const snapshotFolder = snapshotFolderOf(identity);
  // First, since opening a log can change it.
  if (await directory.holds(snapshotFolder))
    await SnapshotStore.checkVersions(files, directory.pathOf(snapshotFolder));
  const setup = {
    files,
    lock,
    descriptorWait,
    platform,
    directory: directory.pathOf(logFolderOf(identity)),
    clusterId: identity.clusterId,
    segmentBytes: settings.logSegmentBytes,
    cacheBytes: settings.logCacheBytes,
    flushed: instrumentation?.logFlushed,
    unsafeMemoryFirst: settings.unsafeMemoryFirst,
  };
  return {
    identity,
    lock,
    keysFolder: await KeysFolder.of(directory, identity, openKeys),
    storage: lifetime.own(await openStorageEngine(settings.storage, setup)),
    snapshots: await SnapshotStore.open(files, directory.pathOf(snapshotFolder)),
  };
}

async function checkOwner(
  directory: DataDirectory,
  stored: Identity | undefined,
  settings: Settings,
  application: Application,
): Promise<void> {
  const { path } = directory;
  const storage = storageNameOf(settings);
  const refuse = (problem: string): never => {
    throw new KeelsonError('DIRECTORY_MISMATCH', `${path} ${problem}`);
  };
  if (!stored) {
    if (!(await directory.holds(storage)) && !(await directory.holds('snapshots'))) return;
    const problem = `${path} holds a log, but its identity file is gone`;
    const advice =
      'If a restore by release 0.1.0 was interrupted, restore again into a new directory';
    throw new KeelsonError('DATA_CORRUPTION', `${problem}. ${advice}`);
  }
  if ((settings.id ?? stored.nodeId) !== stored.nodeId) {
    const advice = restoreAdvice(stored, founderFlagsOf(settings, stored));
    refuse(`belongs to node ${stored.nodeId}, not to node ${settings.id}${advice}`);
  }
  if (stored.storage !== storage && stored.hasLog) {
    // A flag can name only an engine that is built in.
    const advice =
      typeof settings.storage === 'string' ? restoreAdvice(stored, `--storage ${storage}`) : '';
    refuse(`was written by the storage engine ${stored.storage}, not by ${storage}${advice}`);
  }
  if (stored.application !== application) {
    const areStores = [stored.application, application].every(
      (each) => each === 'store' || each === 'shards',
    );
    const advice = areStores ? restoreAdvice(stored, `--shards ${settings.shards ?? 0}`) : '';
    refuse(`holds ${APPLICATIONS[stored.application]}, not ${APPLICATIONS[application]}${advice}`);
  }
  if (stored.hasLog && !(await directory.holds(logFolderOf(stored)))) throw noLog(directory);
}

function noLog({ path }: DataDirectory): KeelsonError {
  return new KeelsonError('DATA_CORRUPTION', `${path} belongs to a node, but holds no log`);
}
