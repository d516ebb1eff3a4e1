// Making a new cluster out of old data: from a backup, or from a survivor's directory.

import { KeelsonError } from '../base/errors.ts';
import { type EngineOptions, invalidConfig, readOptions } from '../config/settings.ts';
import { readChunk } from '../node/apply/log-reading.ts';
import { MAIN_GROUP } from '../node/node.ts';
import { chooseSnapshot } from '../node/recovery.ts';
import { encodeProposal } from '../node/writes/proposal.ts';
import { Command } from '../protocol/generated/store.ts';
import { encode } from '../protocol/protobuf/protobuf.ts';
import type { Entry } from '../raft/entry.ts';
import {
  encodeMembership,
  lastIdOf,
  type Member,
  type Membership,
  membershipIn,
  NO_MEMBERSHIP,
} from '../raft/membership.ts';
import { type Home, openStorage } from '../server/bootstrap.ts';
import { founderIdentity, foundersOf, newId } from '../server/identity.ts';
import { Lifetime } from '../server/lifetime.ts';
import { DataDirectory, type Identity } from '../storage/data-directory.ts';
import {
  fingerprintOf,
  readChunks,
  type Snapshot,
  writeSnapshot,
} from '../storage/snapshots/snapshot-file.ts';
import type { LogStore } from '../storage/storage-engine.ts';
import { inspectBackup } from './inspection.ts';
import { openGeneration, SYSTEM_WORKSHOP, withStoppedNode } from './stopped-node.ts';

/** More than a cluster is likely to have written since, so that no revision or token comes twice. */
const DEFAULT_REVISION_RAISE = 1_000_000_000;
/** Revisions must stay below 2^53, however often this is done. */
const MAX_REVISION_RAISE = 1_000_000_000_000;

export interface RestoreOptions
  extends Pick<EngineOptions, 'id' | 'members' | 'clusterName' | 'storage'> {
  readonly dataDir: string;
  readonly raiseRevisionBy?: number | undefined;
}

export interface Recovery {
  readonly clusterId: string;
  readonly nodeId: number;
  /** The members that are left out. */
  readonly dropped: readonly number[];
  /** What this node knew to be committed. */
  readonly commitIndex: number;
  /** All through here is kept. What the others committed past it is lost. */
  readonly lastIndex: number;
  /** The leader's clock at the last write that is kept, if the log holds one. */
  readonly lastWriteAtMs: number | undefined;
}

/** Fills a new directory from a backup. Each founder of the new cluster does so, with the same `members`. */
export async function restoreBackup(
  file: string,
  options: RestoreOptions,
  workshop = SYSTEM_WORKSHOP,
): Promise<Identity> {
  const { raiseRevisionBy = DEFAULT_REVISION_RAISE, ...rest } = options;
  const settings = readOptions(rest);
  if (settings.storage === 'memory')
    throw invalidConfig('A backup is restored into a durable storage engine');
  checkRaise(raiseRevisionBy);
  const backup = await inspectBackup(file, workshop);
  const lifetime = new Lifetime(workshop.platform.logger);
  try {
    const directory = lifetime.own(await DataDirectory.open(workshop.files, options.dataDir));
    if ((await directory.holds('identity')) || (await directory.holds('snapshots'))) {
      throw new KeelsonError(
        'DIRECTORY_MISMATCH',
        `${options.dataDir} holds data already; restore into a new directory`,
      );
    }
    const origin = `${backup.clusterId} ${fingerprintOf(backup)} ${raiseRevisionBy}`;
    const identity = {
      ...founderIdentity(settings, 'store', workshop.platform.random, origin),
      hasLog: true,
    };
    const home = await openStorage(directory, identity, settings, workshop, lifetime);
    await plantSnapshot(home, backup);
    const founders = foundersOf(settings, identity, settings.members?.get(identity.nodeId));
    await refound(home, backup.membership.membership, founders, backup.takenAtMs, raiseRevisionBy);
    await directory.writeIdentity(identity);
    return identity;
  } finally {
    await lifetime.end();
  }
}

/**
 * Makes a stopped node the only member of a new cluster. Its data is copied to the next generation
 * of its directory, and one write of the identity switches over, so a crash leaves it as it was.
 */
export async function recoverSurvivor(
  dataDir: string,
  raiseRevisionBy = DEFAULT_REVISION_RAISE,
  workshop = SYSTEM_WORKSHOP,
): Promise<Recovery> {
  checkRaise(raiseRevisionBy);
  return withStoppedNode(dataDir, workshop, async (node) => {
    const { directory, identity: old, platform } = node;
    if (old.application === 'groups' || old.application === 'shards')
      throw invalidConfig('A node with many groups cannot be recovered alone');
    const source = await openGeneration(node, old);
    const log = source.storage.log(MAIN_GROUP);
    const { snapshot, damage } = await chooseSnapshot({
      group: MAIN_GROUP,
      clusterId: old.clusterId,
      log,
      snapshots: source.snapshots,
      platform,
    });
    if (!snapshot && (log.firstIndex() > 1 || log.lastIndex() === 0)) {
      throw damage ?? new KeelsonError('DATA_CORRUPTION', `${dataDir} holds no data to recover`);
    }

    const [clusterId, incarnation] = [newId(platform.random), newId(platform.random)];
    const identity = {
      ...old,
      clusterId,
      incarnation,
      generation: await directory.nextGeneration(old),
      admittedIndex: 0,
      hasLog: true,
    };
    const home = await openGeneration(node, identity);
    if (snapshot) await plantSnapshot(home, snapshot);
    const copied = await copyEntries(log, home.storage.log(MAIN_GROUP));
    const membership = copied.membership ?? (snapshot?.membership ?? NO_MEMBERSHIP).membership;
    const address = membership.members.find(({ id }) => id === old.nodeId)?.address;
    await refound(
      home,
      membership,
      [{ id: old.nodeId, address, incarnation }],
      platform.clock.wallMs(),
      raiseRevisionBy,
    );
    await directory.writeIdentity(identity);

    const dropped = membership.members.map(({ id }) => id).filter((id) => id !== old.nodeId);
    const { lastWriteAtMs } = copied;
    return {
      clusterId,
      nodeId: old.nodeId,
      dropped,
      commitIndex: log.committedIndex(),
      lastIndex: log.lastIndex(),
      lastWriteAtMs,
    };
  });
}

function checkRaise(by: number): void {
  if (Number.isInteger(by) && by >= 0 && by <= MAX_REVISION_RAISE) return;
  throw invalidConfig(
    `The revision is raised by a whole number from 0 to ${MAX_REVISION_RAISE}, not ${by}`,
  );
}

async function plantSnapshot(
  { identity, snapshots, storage }: Home,
  snapshot: Snapshot,
): Promise<void> {
  const { files } = snapshots;
  const header = { ...snapshot, clusterId: identity.clusterId, group: MAIN_GROUP };
  await snapshots.adopt(
    await writeSnapshot(files, snapshots.draftPath(), header, readChunks(files, snapshot.path)),
  );
  storage.log(MAIN_GROUP).reset({ index: snapshot.index, term: snapshot.term });
}

async function copyEntries(
  from: LogStore,
  to: LogStore,
): Promise<{ membership?: Membership; lastWriteAtMs?: number }> {
  const last: Awaited<ReturnType<typeof copyEntries>> = {};
  while (to.lastIndex() < from.lastIndex()) {
    const entries = await readChunk(from, to.lastIndex() + 1, from.lastIndex());
    for (const entry of entries) {
      if (entry.kind === 'membership') last.membership = membershipIn(entry).membership;
      if (entry.kind === 'command') last.lastWriteAtMs = entry.timeMs;
    }
    to.append(entries);
    await to.flush();
  }
  return last;
}

/** Ends the log with the new membership, and counts all of it as committed. */
async function refound(
  { identity, storage }: Home,
  former: Membership,
  founders: readonly Member[],
  timeMs: number,
  raiseRevisionBy: number,
): Promise<void> {
  const log = storage.log(MAIN_GROUP);
  const [index, term] = [log.lastIndex() + 1, (log.term(log.lastIndex()) ?? 0) + 1];
  const members = founders.toSorted((a, b) => a.id - b.id);
  const membership = {
    members,
    voters: members.map(({ id }) => id),
    outgoingVoters: [],
    lastId: lastIdOf(former),
  };
  const entries: Entry[] = [
    { index, term, kind: 'membership', timeMs: 0, data: encodeMembership(membership) },
  ];
  if (identity.application === 'store') {
    const id = {
      client: `refounding-${identity.clusterId}`,
      sequence: 1,
      oldestPending: 1,
      sinceIndex: index,
    };
    const command = encode(Command, { chore: { type: 'raiseRevision', by: raiseRevisionBy } });
    entries.push({
      index: index + 1,
      term,
      kind: 'command',
      timeMs,
      data: encodeProposal(id, command),
    });
  }
  log.append(entries);
  log.noteCommitted(log.lastIndex());
  await log.flush();
}
