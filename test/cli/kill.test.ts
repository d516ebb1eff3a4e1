import { readdir } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { connect } from '../../src/index.ts';
import { DURABLE_ENGINES } from '../storage/engine-names.ts';
import { expectEveryWriteOnce, startLoad } from '../support/load.ts';
import { startServers } from '../support/processes.ts';
import { untilTestEnds } from '../support/scratch.ts';

async function loadedCluster(...flags) {
  const servers = await startServers(3, ...flags);
  const endpoints = servers.map(({ client }) => client);
  const kv = untilTestEnds(await connect(endpoints, { timeoutMs: 45_000 }));
  const load = startLoad(kv);
  await load.progress();
  return { servers, kv, load };
}

test('killing the leader under load loses and doubles no acknowledged write', async () => {
  const { servers, kv, load } = await loadedCluster();
  for (let round = 0; round < 2; round++) {
    await expect.poll(async () => (await kv.cluster.status()).role).toBe('leader');
    const leader = servers[(await kv.cluster.status()).id - 1];
    await leader.process.kill();
    await load.progress();
    await leader.start();
    await load.progress();
  }
  await load.stop();
  await expectEveryWriteOnce(servers, load);
});

/** The cache is missed, files are begun and snapshots are taken, all around the moment of a kill. */
const SMALL = ['log-cache-bytes=50000', 'log-segment-bytes=100000', 'snapshot-after-bytes=200000'];

test.each(DURABLE_ENGINES)(
  'killing all three under load on %s loses and doubles no acknowledged write',
  async (engine) => {
    const { servers, load } = await loadedCluster(
      `--storage=${engine}`,
      ...SMALL.map((flag) => `--${flag}`),
    );
    await Promise.all(servers.map((server) => server.process.kill()));
    await Promise.all(servers.map((server) => server.start()));
    await load.progress();
    await load.stop();
    await expectEveryWriteOnce(servers, load);
    expect(await readdir(servers[0].dataDir)).toContain(engine);
  },
);

test('killing all three in memory leaves a cluster that is empty and works', async () => {
  const servers = await startServers(3, '--storage=memory');
  const kv = untilTestEnds(
    await connect(
      servers.map(({ client }) => client),
      { timeoutMs: 45_000 },
    ),
  );
  await kv.put('before', '');
  await Promise.all(servers.map((server) => server.process.kill()));
  await Promise.all(servers.map((server) => server.start()));
  await kv.put('after', '');
  expect(await kv.getMany(['before', 'after'])).toMatchObject([undefined, { revision: 2 }]);
});
