// The steps of an upgrade under load that are the same for every kind of node.
import { expect } from 'vitest';
import { newestIndex, nextSnapshot, storedVersion } from './snapshots.ts';
import { until } from './until.ts';

/** Snapshots come often, since they are where a test can see hash checks. The log is kept. */
export const KEEPING_THE_LOG = { snapshotAfterMs: 200, logTailEntries: 1_000_000 };
/** A node that stays away for a moment needs a snapshot. A sender holds its log for `transferTimeoutMs`. */
export const PURGING_THE_LOG = { ...KEEPING_THE_LOG, logTailEntries: 0, transferTimeoutMs: 1000 };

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

/** Keeps a node down until the others have purged what it lacks, so that each group sends it a snapshot. */
export async function replaceBySnapshot(cluster, node, release) {
  const { groups } = cluster.kind;
  const others = cluster.nodes.filter((other) => other !== node);
  await node.stop();
  const lastIndex = Math.max(...(await Promise.all(others.map(lastIndexOf))));
  const shards = groups.slice(1);
  await until(async () => {
    // No key reaches group 0 of a sharded store, but each election gives its log an entry.
    for (const other of shards.length > 0 ? others : []) {
      await other.admin.transferLeadership(other.id);
      const { commitIndex } = await other.status();
      await until(async () =>
        expect(await newestIndex(other, 0)).toBeGreaterThanOrEqual(commitIndex),
      );
    }
    for (const other of others)
      expect((await other.status()).firstIndex).toBeGreaterThan(lastIndex + 1);
  });
  // No status shows a shard's log. It is purged up to the older of its two snapshots.
  for (let count = 0; count < 3; count++)
    await Promise.all(others.flatMap((other) => shards.map((shard) => nextSnapshot(other, shard))));
  await node.start(release);
  await cluster.ready();

  await until(async () => expect((await node.status()).snapshots.installed).toBeGreaterThan(0));
  // That counter is of group 0 alone.
  const installs = () => node.process.stderr.match(/installed a snapshot/g).length;
  await until(() => expect(installs()).toBeGreaterThanOrEqual(groups.length));
}

const lastIndexOf = async (node) => (await node.status()).lastIndex;
