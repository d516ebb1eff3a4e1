// Filling the directory of one founder of a new cluster, from a backup or from a snapshot of etcd.
import { KeelsonError } from '../base/errors.ts';
import { type EngineOptions, invalidConfig, type Settings } from '../config/schema.ts';
import { readOptions } from '../config/settings.ts';
import type { FileSystem } from '../platform/files/file-system.ts';
import type { InternalCommand } from '../protocol/generated/store.ts';
import { MAIN_GROUP } from '../protocol/ids.ts';
import { CLUSTER_VERSION } from '../protocol/versions.ts';
import { openStorage } from '../server/bootstrap.ts';
import { founderIdentity, foundersOf } from '../server/identity.ts';
import { Lifetime } from '../server/lifetime.ts';
import {
  DataDirectory,
  IDENTITY_FILE,
  type Identity,
  logFolderOf,
  snapshotFolderOf,
} from '../storage/data-directory.ts';
import type { Chunk } from '../storage/snapshots/snapshot-file.ts';
import { SnapshotStore } from '../storage/snapshots/snapshot-store.ts';
import { UNFINISHED } from '../storage/whole-file.ts';
import { forceNewCluster, type Instant, importSnapshot } from './force-new-cluster.ts';
import type { AdminRuntime } from './stopped-node.ts';

export interface FounderOptions
  extends Pick<EngineOptions, 'id' | 'members' | 'clusterName' | 'storage'> {
  readonly dataDir: string;
}

/** What the new cluster begins with. */
export interface Source {
  /** Names all that goes into the log, so founders that would differ there refuse each other. */
  readonly origin: string;
  readonly instant: Instant;
  readonly chunks: AsyncIterable<Chunk>;
  /** They follow the new membership. */
  readonly commands: readonly InternalCommand[];
}

/** A failure leaves nothing behind. After a kill, no node starts on the directory, and this can be run again. */
export async function foundDirectory<Read extends Source>(
  options: FounderOptions,
  runtime: AdminRuntime,
  read: () => Promise<Read>,
): Promise<{ readonly identity: Identity; readonly source: Read }> {
  const { files, platform } = runtime;
  const settings = readOptions(options);
  if (settings.storage === 'memory')
    throw invalidConfig('A backup is restored into a durable storage engine');
  // Reading may take minutes, so a directory that is in the way is refused first. None is made before it.
  const early = await files.list(options.dataDir).then(() => undefined, read);
  const lifetime = new Lifetime(platform.logger);
  try {
    const directory = lifetime.own(await DataDirectory.open(runtime, options.dataDir));
    await checkUnused(directory, settings);
    const source = early ?? (await read());
    const origin = `${source.origin} ${CLUSTER_VERSION}`;
    const identity = {
      ...founderIdentity(settings, 'store', platform.random, origin),
      hasLog: true,
    };
    await fill(directory, identity, settings, source, runtime).catch(async (error) => {
      await removeWhatWasMade(directory, identity, files).catch(() => {});
      throw error;
    });
    return { identity, source };
  } catch (error) {
    await lifetime.end();
    if (early) await files.removeDirectory?.(options.dataDir).catch(() => {});
    throw error;
  } finally {
    await lifetime.end();
  }
}

async function checkUnused(directory: DataDirectory, { storage }: Settings): Promise<void> {
  const { files, path } = directory;
  const names = await files.list(path);
  const snapshots = names.includes('snapshots')
    ? await files.list(directory.pathOf('snapshots'))
    : [];
  const hasNode = names.some((name) => name === IDENTITY_FILE || name === storage);
  if (hasNode || snapshots.some((name) => !name.endsWith(UNFINISHED)))
    throw new KeelsonError(
      'DIRECTORY_MISMATCH',
      `${path} holds data already; restore into a new directory`,
    );
}

async function fill(
  directory: DataDirectory,
  identity: Identity,
  settings: Settings,
  { instant, chunks, commands }: Source,
  runtime: AdminRuntime,
): Promise<void> {
  const lifetime = new Lifetime(runtime.platform.logger);
  try {
    // The long step comes before the log is begun, so a kill leaves only a file that is marked unfinished.
    const folder = directory.pathOf(snapshotFolderOf(identity));
    const snapshots = await SnapshotStore.open(directory.files, folder);
    await importSnapshot(snapshots, identity, instant, chunks);
    const nodeStorage = await openStorage(directory, identity, settings, runtime, lifetime);
    const { index, term, membership, takenAtMs } = instant;
    nodeStorage.storage.log(MAIN_GROUP).reset({ index, term });
    const founders = foundersOf(settings, identity, settings.members?.get(identity.nodeId));
    await forceNewCluster(nodeStorage, membership.membership, founders, takenAtMs, commands);
    await directory.writeIdentity(identity);
  } finally {
    await lifetime.end();
  }
}

async function removeWhatWasMade(
  directory: DataDirectory,
  identity: Identity,
  { removeDirectory }: FileSystem,
): Promise<void> {
  const { files } = directory;
  for (const name of [IDENTITY_FILE, IDENTITY_FILE + UNFINISHED])
    await files.remove(directory.pathOf(name));
  for (const folder of [logFolderOf(identity), snapshotFolderOf(identity)]) {
    if (!(await directory.holds(folder))) continue;
    for (const name of await files.list(directory.pathOf(folder)))
      await files.remove(directory.pathOf(`${folder}/${name}`));
    await removeDirectory?.(directory.pathOf(folder));
  }
}
