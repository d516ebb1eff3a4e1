import { newId } from '../platform/random.ts';
import { keysFolderOf, logFolderOf, snapshotFolderOf } from '../storage/data-directory.ts';
import { SYSTEM_RUNTIME, withStoppedNode } from './stopped-node.ts';

/**
 * Sets a stopped node's log, snapshots, keys and identity aside, and returns their paths. At its next start it has a
 * new incarnation, so its peers readmit it as a learner and fill it again.
 */
export function repairNode(dataDir: string, runtime = SYSTEM_RUNTIME): Promise<string[]> {
  return withStoppedNode(dataDir, runtime, async ({ directory, identity, platform }) => {
    const oldIdentity = await directory.setIdentityAside(identity);
    await directory.writeIdentity({
      ...identity,
      incarnation: newId(platform.random),
      generation: await directory.nextGeneration(identity),
      admittedIndex: Math.max(1, identity.admittedIndex),
      hasLog: false,
    });
    const folders = [logFolderOf(identity), snapshotFolderOf(identity)];
    if (await directory.holds(keysFolderOf(identity))) folders.push(keysFolderOf(identity));
    return [...folders.map((name) => directory.pathOf(name)), oldIdentity];
  });
}
