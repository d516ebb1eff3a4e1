// Reads the snapshots of a running node, which show what a status does not: each group's version and hash checks.
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { programOf } from '../../../src/kv/program.ts';
import { Store } from '../../../src/kv/store.ts';
import { Replica } from '../../../src/node/apply/replica.ts';
import { systemFiles } from '../../../src/platform/files/system-files.ts';
import { versionOf } from '../../../src/raft/membership.ts';
import { readChunks, verifySnapshot } from '../../../src/storage/snapshots/snapshot-file.ts';
import { until } from './until.ts';

/** It can fail, since the node removes its older files meanwhile. */
async function newestSnapshot({ dataDir }, group) {
  const folder = join(dataDir, 'snapshots');
  const names = (await readdir(folder)).filter((name) => RegExp(`^${group}-\\d+.snap$`).test(name));
  expect(names, `the snapshots of group ${group}`).not.toEqual([]);
  return verifySnapshot(systemFiles, join(folder, names.sort().at(-1)));
}

/** Waits for a snapshot that is taken after `timeMs`. */
export const snapshotAfter = (timeMs, node, group) =>
  until(async () => expect((await newestSnapshot(node, group)).takenAtMs).toBeGreaterThan(timeMs));

export const storedVersion = (node, group) =>
  until(async () => versionOf((await newestSnapshot(node, group)).membership.membership));

/** Waits for a hash check after `index` on which every node has reported, and gives the hashes. */
export function hashCheckAfter(index, nodes, group) {
  let turn = 0;
  return until(async () => {
    const snapshot = await newestSnapshot(nodes[turn++ % nodes.length], group);
    const store = new Store();
    await new Replica(programOf(store)).restore(snapshot, readChunks(systemFiles, snapshot.path));
    const { checkedIndex, reports } = store.state;
    expect(checkedIndex).toBeGreaterThan(index);
    expect(reports.map(({ node }) => node).sort()).toEqual(nodes.map(({ id }) => id));
    return reports.map(({ hash }) => hash);
  });
}

export const newestIndex = (node, group) =>
  until(async () => (await newestSnapshot(node, group)).index);
