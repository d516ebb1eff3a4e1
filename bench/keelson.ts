import { join } from 'node:path';
import type { Load, Measurement } from './load.ts';
import { Stage } from './stage.ts';

const COMMAND = join(import.meta.dirname, '../dist/cli/main.js');

/** Three processes, each with an engine. The load runs inside the leader's. */
export function measureEmbedded(load: Load): Promise<Measurement> {
  return Stage.run(async (stage) => {
    const seats = await stage.seats(3);
    const members = Object.fromEntries(seats.map(({ id, peer }) => [id, peer]));
    const nodes = await Promise.all(
      seats.map(async ({ id, dataDir }) => {
        const worker = stage.worker();
        return { id, worker, ...(await worker('startEngine', { id, dataDir, members })) };
      }),
    );
    const leader = nodes.find(({ id, leaderId }) => id === leaderId);
    if (!leader) throw new Error('The leader changed while the cluster was starting');
    return leader.worker('loadEmbedded', load);
  });
}

/** Three servers, and the load in a fourth process. */
export function measureRemote(load: Load): Promise<Measurement> {
  return Stage.run(async (stage) => {
    const seats = await stage.seats(3);
    const members = seats.map(({ id, peer }) => `${id}=${peer}`).join(',');
    for (const { id, dataDir, client } of seats) {
      const flags = [`--id=${id}`, `--data-dir=${dataDir}`, `--listen-client=${client}`];
      stage.spawn(process.execPath, [COMMAND, 'serve', ...flags, `--members=${members}`]);
    }
    return stage.worker()('loadRemote', { endpoints: seats.map(({ client }) => client), load });
  });
}

/** From `Engine.start` on a new directory until it is ready, in a new process. */
export function measureStartMs(): Promise<number> {
  return Stage.run(async (stage) => {
    const dataDir = await stage.directory();
    return (await stage.worker()('startEngine', { dataDir })).readyMs;
  });
}
