// Making a new cluster from a backup.

import { type EngineOptions, invalidConfig } from '../config/schema.ts';
import { readOptions } from '../config/settings.ts';
import { DEFAULT_REPLICATION_FACTOR } from '../config/store-options.ts';
import { type GroupId, MAIN_GROUP } from '../protocol/ids.ts';
import { lastIdOf } from '../raft/membership.ts';
import { Directory, shardNameOf } from '../shard/directory/directory.ts';
import { APPLICATIONS, type Application, type Identity } from '../storage/data-directory.ts';
import { fingerprintOf, type Snapshot } from '../storage/snapshots/snapshot-file.ts';
import { hasDirectory } from './applications.ts';
import { type Backup, readBackup, type SavedGroup } from './backup-reading.ts';
import { checkRaise, draftSnapshot, instantAt, restorationCommands } from './force-new-cluster.ts';
import {
  type DraftedGroup,
  type FounderOptions,
  type Founding,
  foundDirectory,
} from './found-directory.ts';
import { draftDirectory, placeAfresh, type Unplaced } from './group-directory.ts';
import { reshard } from './reshard.ts';
import { SYSTEM_RUNTIME } from './stopped-node.ts';

export interface RestoreOptions extends FounderOptions, Pick<EngineOptions, 'replicationFactor'> {
  readonly raiseRevisionBy?: number | undefined;
  /** 0 for a plain store. By default as many as the backup has. */
  readonly shards?: number | undefined;
  /** The backup of any other kind of node is refused. */
  readonly application?: Application | undefined;
}

/** The form of the new cluster. */
export interface Layout {
  readonly application: Application;
  readonly shards: number;
  /** If it was given, or is that of a store's shards. */
  readonly replicationFactor: number | undefined;
}

/** Fills a new directory from a backup. Each founder of the new cluster does so, with the same `members`. */
export async function restoreBackup(
  file: string,
  options: RestoreOptions,
  runtime = SYSTEM_RUNTIME,
): Promise<Identity & Layout> {
  const { raiseRevisionBy, shards, replicationFactor, application: _, ...founder } = options;
  checkRaise(raiseRevisionBy);
  readOptions({ ...founder, shards: shards === 0 ? undefined : shards, replicationFactor });
  const { identity, source } = await foundDirectory(founder, runtime, async () => {
    const backup = await readBackup(file, runtime);
    const layout = layoutOf(file, backup, options);
    const { snapshot } = backup.main;
    const isPlain = backup.application === 'store' && layout.application === 'store';
    const shape = isPlain ? '' : ` ${backup.checksum} ${layout.shards} ${layout.replicationFactor}`;
    return {
      layout,
      application: layout.application,
      origin: `${snapshot.clusterId} ${fingerprintOf(snapshot)} ${raiseRevisionBy}${shape}`,
      draft: (founding: Founding) => draftGroups(founding, backup, layout, raiseRevisionBy),
    };
  });
  return { ...identity, ...source.layout };
}

function layoutOf(file: string, backup: Backup, options: RestoreOptions): Layout {
  const refuse = (problem: string): never => {
    throw invalidConfig(`${file} is a backup of ${APPLICATIONS[backup.application]}${problem}`);
  };
  if ((options.application ?? backup.application) !== backup.application)
    refuse(`, not of ${APPLICATIONS[options.application as Application]}`);
  const savedShards = backup.directory?.shards ?? 0;
  const { shards = savedShards } = options;
  const isStore = backup.application === 'store' || backup.application === 'shards';
  if (!isStore && shards !== savedShards)
    refuse(` with ${savedShards} shards, and only a store can be given another number`);
  const storeKind = shards > 0 ? 'shards' : 'store';
  const application = isStore ? storeKind : backup.application;
  if (!hasDirectory(application) && options.replicationFactor !== undefined)
    throw invalidConfig(
      `Every node of ${APPLICATIONS[application]} holds all of its data, so leave out the replication factor`,
    );
  const usual = backup.directory?.liveGroups[0]?.size ?? DEFAULT_REPLICATION_FACTOR;
  const { replicationFactor = application === 'shards' ? usual : undefined } = options;
  return { application, shards, replicationFactor };
}

async function draftGroups(
  founding: Founding,
  backup: Backup,
  layout: Layout,
  raiseRevisionBy: number | undefined,
): Promise<DraftedGroup[]> {
  const { founders, identity } = founding;
  const { application, shards } = layout;
  const nodes = founders.map(({ id }) => id);
  const placed = placeAfresh(groupsOf(backup, layout), nodes);
  const held = hasDirectory(application)
    ? placed.filter((group) => group.nodes.includes(identity.nodeId)).map(({ id }) => id)
    : [MAIN_GROUP];
  const snapshots =
    shards === (backup.directory?.shards ?? 0)
      ? await copyGroups(founding, backup, held)
      : await reshard(founding, backup, shards, held);
  if (hasDirectory(application)) {
    const { snapshot } = backup.main;
    const instant = instantAt(
      snapshot,
      snapshot.takenAtMs,
      lastIdOf(snapshot.membership.membership),
    );
    const directory = backup.directory ?? new Directory();
    snapshots.push(await draftDirectory(founding, instant, directory, placed, shards));
  }
  const holders = new Map(placed.map((group) => [group.id, group.nodes]));
  return snapshots.map((snapshot) => ({
    snapshot,
    founders: founders.filter(({ id }) => (holders.get(snapshot.group) ?? nodes).includes(id)),
    commands: restorationCommands(application, snapshot.group, raiseRevisionBy),
  }));
}

function groupsOf({ directory, groups }: Backup, layout: Layout): Unplaced[] {
  const { application, shards, replicationFactor } = layout;
  if (application === 'shards') {
    const shard = { size: replicationFactor as number, isPinned: false, replicas: [] };
    const ids = Array.from({ length: shards }, (_, at) => at + 1);
    return ids.map((id) => ({ ...shard, id, name: shardNameOf(id) }));
  }
  if (application !== 'groups' || !directory) return [];
  // A group that the file lacks was removed while the backup was being taken.
  return directory.liveGroups
    .filter(({ id }) => groups.has(id))
    .map((group) => ({
      ...group,
      size: group.isPinned ? group.size : (replicationFactor ?? group.size),
    }));
}

async function copyGroups(
  founding: Founding,
  { groups }: Backup,
  held: readonly GroupId[],
): Promise<Snapshot[]> {
  const drafts: Snapshot[] = [];
  for (const id of held) {
    const { snapshot, chunks } = groups.get(id) as SavedGroup;
    drafts.push(await draftSnapshot(founding, id, snapshot, chunks()));
  }
  return drafts;
}
