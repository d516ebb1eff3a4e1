import { setTimeout as sleep } from 'node:timers/promises';
import { CURRENT } from '../releases.ts';
import { reach, type ScriptSetup } from './stages.ts';

/** Ends the mix of releases after a while, restarts each server, and waits for the version to rise. */
export async function finishUpgrade(setup: ScriptSetup, afterMs: number): Promise<void> {
  const { fleet, ending, note } = setup;
  await sleep(afterMs, undefined, { signal: ending }).catch(() => {});
  fleet.endMixing();
  for (const [id, server] of [...fleet.servers]) {
    // One that a fault has stopped is upgraded when that fault starts it.
    if (ending.aborted || !server.isRunning) continue;
    note(`${id} is restarted, to finish the upgrade`);
    await server.end('SIGTERM');
    if (fleet.servers.has(id) && !server.isRunning) server.start();
  }
  const version = CURRENT.clusterVersion;
  await reach(
    setup,
    `the cluster has version ${version}`,
    async (client) => (await client.cluster.status()).clusterVersion === version,
  );
}
