// The steps that the stories of an upgrade share.
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { scratchDirectory } from '../../support/scratch.ts';
import { keelsonOf } from './programs.ts';
import { newestIndex, snapshotAfter, storedVersion } from './snapshots.ts';
import { until } from './until.ts';

const HOUR_MS = 3_600_000;
/** How long a log is held for a follower that has gone silent, or after a snapshot was sent. */
const LOG_HELD_MS = 1000;

/** Snapshots come often, since they are where a test can see hash checks. The log is kept. */
export const KEEPING_THE_LOG = { snapshotAfterMs: 200, logTailEntries: 1_000_000 };
/** A node that stays away for longer than the log is held needs a snapshot. */
export const PURGING_THE_LOG = {
  ...KEEPING_THE_LOG,
  logTailEntries: 0,
  transferTimeoutMs: LOG_HELD_MS,
  electionTimeoutMs: LOG_HELD_MS / 2,
};

/** Under this leader every client gets on, the replicas agree, and every group is at `version`. */
export async function expectServiceUnder(leader, { cluster, load }, version) {
  const { kind, nodes } = cluster;
  await cluster.whileLeading(leader, () =>
    Promise.all([load.progress(), kind.expectReplicasToAgree(cluster)]),
  );
  expect(await cluster.versions()).toEqual(nodes.map(() => version));
  for (const node of nodes)
    for (const group of kind.groups)
      await until(async () => expect(await storedVersion(node, group)).toBe(version));
}

/** Keeps a node down until each group must send it a snapshot, and then starts it from those files. */
export async function replaceBySnapshot(cluster, node, release) {
  const { groups } = cluster.kind;
  const newestIndexes = () => Promise.all(groups.map((group) => newestIndex(node, group)));
  await node.stop();
  const before = await newestIndexes();
  await purgeLogs(
    cluster.nodes.filter((other) => other !== node),
    groups.slice(1),
  );

  // It takes no snapshot of its own now, so any newer file has come from a peer.
  await node.start(release, { snapshotAfterMs: HOUR_MS });
  await until(async () => {
    const after = await newestIndexes();
    const unsent = groups.filter((_, at) => after[at] === before[at]);
    expect(unsent, 'the groups that sent no snapshot').toEqual([]);
    const installs = node.process.stderr.match(/installed a snapshot/g) ?? [];
    expect(installs.length).toBeGreaterThanOrEqual(groups.length);
  });
  await cluster.replace(node, release);
}

/** Leaves a store's node stopped and without data. Gives the way to restore it by some release. */
export async function backUpAndWipe(node) {
  const file = join(await scratchDirectory(), 'backup.snap');
  const saved = await keelsonOf(node.release, 'snapshot', 'save', file, '--endpoints', node.client);
  expect(saved).toMatchObject({ code: 0 });
  await node.stop();
  await rm(node.dataDir, { recursive: true });
  return (release) => keelsonOf(release, 'snapshot', 'restore', file, '--data-dir', node.dataDir);
}

/** Waits until no log of these nodes holds what is in it now. */
async function purgeLogs(nodes, shards) {
  const heldUntilMs = Date.now() + LOG_HELD_MS;
  const statuses = () => Promise.all(nodes.map((node) => node.status()));
  const lastIndex = Math.max(...(await statuses()).map((status) => status.lastIndex));
  await Promise.all([
    until(async () => {
      // No key reaches group 0 of a sharded store, but each election gives its log an entry.
      if (shards.length > 0) for (const node of nodes) await snapshotAsLeader(node);
      for (const { firstIndex } of await statuses())
        expect(firstIndex).toBeGreaterThan(lastIndex + 1);
    }),
    // No status shows a shard's log. It is purged up to the older of its two snapshots.
    ...nodes.flatMap((node) =>
      shards.map(async (shard) => {
        await snapshotAfter(Date.now(), node, shard);
        await snapshotAfter(Date.now(), node, shard);
        await snapshotAfter(Math.max(Date.now(), heldUntilMs), node, shard);
      }),
    ),
  ]);
}

async function snapshotAsLeader(node) {
  await node.admin.transferLeadership(node.id);
  const { commitIndex } = await node.status();
  await until(async () => expect(await newestIndex(node, 0)).toBeGreaterThanOrEqual(commitIndex));
}
