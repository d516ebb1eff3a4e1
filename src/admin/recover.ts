// Making a new cluster from the directory of one that has lost its majority.

import { KeelsonError } from '../base/errors.ts';
import { invalidConfig } from '../config/schema.ts';
import { readChunk } from '../node/apply/log-reading.ts';
import { chooseSnapshot } from '../node/recovery.ts';
import { newId } from '../platform/random.ts';
import { MAIN_GROUP } from '../protocol/ids.ts';
import { type Membership, membershipIn, NO_MEMBERSHIP } from '../raft/membership.ts';
import type { LogStore } from '../storage/storage-engine.ts';
import { wholeChunksOf } from './checkpoints.ts';
import {
  checkRaise,
  forceNewCluster,
  importSnapshot,
  restorationCommands,
} from './force-new-cluster.ts';
import { openGeneration, SYSTEM_RUNTIME, withStoppedNode } from './stopped-node.ts';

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

/**
 * Makes a stopped node the only member of a new cluster. Its data is copied to the next generation
 * of its directory, and one write of the identity switches over, so a crash leaves it as it was.
 */
export async function recoverSurvivor(
  dataDir: string,
  raiseRevisionBy: number | undefined = undefined,
  runtime = SYSTEM_RUNTIME,
): Promise<Recovery> {
  checkRaise(raiseRevisionBy);
  return withStoppedNode(dataDir, runtime, async (node) => {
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
    const nodeStorage = await openGeneration(node, identity);
    const newLog = nodeStorage.storage.log(MAIN_GROUP);
    if (snapshot) {
      await importSnapshot(
        nodeStorage.snapshots,
        identity,
        snapshot,
        wholeChunksOf(node, snapshot),
      );
      newLog.reset({ index: snapshot.index, term: snapshot.term });
    }
    const copied = await copyEntries(log, newLog);
    const membership = copied.membership ?? (snapshot?.membership ?? NO_MEMBERSHIP).membership;
    const address = membership.members.find(({ id }) => id === old.nodeId)?.address;
    await forceNewCluster(
      nodeStorage,
      membership,
      [{ id: old.nodeId, address, incarnation }],
      platform.clock.wallMs(),
      old.application === 'store' ? restorationCommands(raiseRevisionBy) : [],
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
