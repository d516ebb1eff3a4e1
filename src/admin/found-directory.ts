// Filling the directory of one founder of a new cluster, from a backup or from a snapshot of etcd.
import { join } from 'node:path';
import { KeelsonError } from '../base/errors.ts';
import { type EngineOptions, invalidConfig, type Settings } from '../config/schema.ts';
import { readOptions, storageNameOf } from '../config/settings.ts';
import type { FileSystem } from '../platform/files/file-system.ts';
import { CLUSTER_VERSION } from '../protocol/versions.ts';
import type { Member } from '../raft/membership.ts';
import { openStorage } from '../server/bootstrap.ts';
import { founderIdentity, foundersOf } from '../server/identity.ts';
import { Lifetime } from '../server/lifetime.ts';
import {
  type Application,
  DataDirectory,
  IDENTITY_FILE,
  type Identity,
  RESTORE_MARKER,
} from '../storage/data-directory.ts';
import { missingDirectories, removeIfEmpty } from '../storage/directory/missing-directories.ts';
import { STORAGE_ENGINE_NAMES } from '../storage/engines.ts';
import type { Snapshot } from '../storage/snapshots/snapshot-file.ts';
import { SnapshotStore } from '../storage/snapshots/snapshot-store.ts';
import { UNFINISHED } from '../storage/whole-file.ts';
import { forceNewCluster, type NewBeginning, type NewSnapshots } from './force-new-cluster.ts';
import { makeMarkedDirectory, mark, removeFolders } from './made-folders.ts';
import type { AdminRuntime } from './stopped-node.ts';

export interface FounderOptions
  extends Pick<EngineOptions, 'id' | 'members' | 'clusterName' | 'storage'> {
  readonly dataDir: string;
}

/** The founder that is being filled. */
export interface Founding extends NewSnapshots {
  /** All those of the cluster. */
  readonly founders: readonly Member[];
}

/** A group that this founder holds. */
export interface DraftedGroup extends Pick<NewBeginning, 'founders' | 'commands'> {
  readonly snapshot: Snapshot;
}

/** What the new cluster begins with. */
export interface Source {
  /** Names all that goes into the logs, so founders that would differ there refuse each other. */
  readonly origin: string;
  readonly application: Application;
  draft(founding: Founding): Promise<DraftedGroup[]>;
}

const SNAPSHOTS = 'snapshots';
/** Those of every engine, since an earlier attempt may have been given another. */
const FOLDERS: readonly string[] = [...STORAGE_ENGINE_NAMES, SNAPSHOTS];

/** A failure leaves nothing behind. After a kill, no node starts on the directory, and this can be run again. */
export async function foundDirectory<Read extends Source>(
  options: FounderOptions,
  runtime: AdminRuntime,
  read: () => Promise<Read>,
): Promise<{ readonly identity: Identity; readonly source: Read }> {
  const settings = readOptions(options);
  if (settings.storage === 'memory')
    throw invalidConfig('A backup can be restored only into a durable storage engine');
  const folders = [storageNameOf(settings), ...FOLDERS];
  return withMarkedDirectory(options.dataDir, folders, runtime, async (directory) => {
    const source = await read();
    const origin = `${source.origin} ${CLUSTER_VERSION}`;
    const identity = {
      ...founderIdentity(settings, source.application, runtime.platform.random, origin),
      hasLog: true,
    };
    await fill(directory, identity, settings, source, runtime);
    return { identity, source };
  });
}

/** Holds a directory that has the marker and none of `folders`. If `use` fails, all that was made is removed. */
async function withMarkedDirectory<Value>(
  dataDir: string,
  folders: readonly string[],
  runtime: AdminRuntime,
  use: (directory: DataDirectory) => Promise<Value>,
): Promise<Value> {
  const { files, platform } = runtime;
  const made = await missingDirectories(files, dataDir);
  const lifetime = new Lifetime(platform.logger);
  try {
    if (made[0]) await makeMarkedDirectory(files, made[0]);
    const directory = lifetime.own(
      await DataDirectory.open(runtime, dataDir).catch(async (error: KeelsonError) => {
        // Whoever has the lock may be another restore, which counts on the marker.
        if (made[0] && error.code !== 'DIRECTORY_IN_USE')
          await files.remove(join(dataDir, RESTORE_MARKER));
        throw error;
      }),
    );
    const isMarked = await checkUnused(directory, folders);
    try {
      if (isMarked) await removeFolders(directory, folders, files);
      else await mark(directory.files, dataDir);
      return await use(directory);
    } catch (error) {
      // The marker of an earlier attempt stays, since that restore is still to be done.
      await undo(directory, folders, files, isMarked && !made[0]).catch(() => {});
      throw error;
    }
  } catch (error) {
    await lifetime.end();
    await removeIfEmpty(files, made);
    throw error;
  } finally {
    await lifetime.end();
  }
}

/** Fails if a node has used the directory. Tells whether it has the marker. */
async function checkUnused(directory: DataDirectory, folders: readonly string[]): Promise<boolean> {
  const { path, files } = directory;
  const names = await files.list(path);
  if (names.includes(RESTORE_MARKER) && !names.includes(IDENTITY_FILE)) return true;
  const snapshots = names.includes(SNAPSHOTS) ? await files.list(directory.pathOf(SNAPSHOTS)) : [];
  const hasLog = names.some((name) => name !== SNAPSHOTS && folders.includes(name));
  const hasSnapshot = snapshots.some((name) => !name.endsWith(UNFINISHED));
  if (!names.includes(IDENTITY_FILE) && !hasLog && !hasSnapshot) return false;
  const problem = `${path} holds data already; restore into a new directory`;
  throw new KeelsonError('DIRECTORY_MISMATCH', problem);
}

async function fill(
  directory: DataDirectory,
  identity: Identity,
  settings: Settings,
  source: Source,
  runtime: AdminRuntime,
): Promise<void> {
  const lifetime = new Lifetime(runtime.platform.logger);
  try {
    const snapshots = await SnapshotStore.open(directory.files, directory.pathOf(SNAPSHOTS));
    const founders = foundersOf(settings, identity, settings.members?.get(identity.nodeId));
    const groups = await source.draft({ identity, snapshots, founders });
    for (const { snapshot } of groups) await snapshots.adopt(snapshot);
    const { storage } = await openStorage(directory, identity, settings, runtime, lifetime);
    for (const { snapshot, ...beginning } of groups) {
      const { group, index, term, membership, takenAtMs: timeMs } = snapshot;
      storage.log(group).reset({ index, term });
      forceNewCluster(storage.log(group), { ...beginning, former: membership.membership, timeMs });
    }
    await Promise.all(groups.map(({ snapshot }) => storage.log(snapshot.group).flush()));
    await directory.finishRestore(identity);
  } finally {
    await lifetime.end();
  }
}

async function undo(
  directory: DataDirectory,
  folders: readonly string[],
  files: FileSystem,
  keepsMarker: boolean,
): Promise<void> {
  const marker = directory.pathOf(RESTORE_MARKER);
  if (await directory.holds(IDENTITY_FILE)) {
    await directory.files.rename(directory.pathOf(IDENTITY_FILE), marker);
    await directory.files.flushDirectory(directory.path);
  }
  await removeFolders(directory, folders, files);
  if (!keepsMarker) await directory.files.remove(marker);
}
