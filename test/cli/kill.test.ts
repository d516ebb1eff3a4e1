import { readdir } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { connect } from '../../src/index.ts';
import { DURABLE_ENGINES } from '../storage/engine-names.ts';
import { expectEveryWriteOnce, startLoad } from '../support/load.ts';
import { startServers } from '../support/processes.ts';
import { untilTestEnds } from '../support/scratch.ts';

/** The cache is missed, files are begun and snapshots are taken, all around the moment of a kill. */
const SMALL = [
  '--log-cache-bytes=25000',
  '--log-segment-bytes=50000',
  '--snapshot-after-bytes=100000',
];

async function underLoad(count, ...flags) {
  const servers = await startServers(count, ...SMALL, ...flags);
  const endpoints = servers.map(({ client }) => client);
  const kv = untilTestEnds(await connect(endpoints, { timeoutMs: 45_000 }));
  const load = startLoad(kv);
  await load.progress();
  const leader = async () => {
    await expect.poll(async () => (await kv.cluster.status()).role).toBe('leader');
    return servers[(await kv.cluster.status()).id - 1];
  };
  return { servers, load, leader };
}

async function killAll(servers, load) {
  await Promise.all(servers.map((server) => server.process.kill()));
  await Promise.all(servers.map((server) => server.start()));
  await load.progress();
  await load.stop();
}

test('under load, restarts in turn, a kill of the leader and a kill of all three fail no call, and lose and double no write', async () => {
  const { servers, load, leader } = await underLoad(3);
  for (const role of ['leader', 'follower']) {
    const leading = await leader();
    const server = role === 'leader' ? leading : servers.find((each) => each !== leading);
    expect((await server.process.kill('SIGTERM')).code).toBe(0);
    await load.progress(100);
    await load.pauseFor(server.start());
    await load.progress(100);
  }

  const killed = await leader();
  await killed.process.kill();
  await load.progress(300);
  await load.pauseFor(killed.start());
  await load.progress();

  await killAll(servers, load);
  await expectEveryWriteOnce(servers, load);
}, 120_000);

// Alone, it has no peer that could make up for what its engine lost.
test.each(DURABLE_ENGINES)(
  'killing a lone node under load on %s loses and doubles no acknowledged write',
  async (engine) => {
    const { servers, load } = await underLoad(1, `--storage=${engine}`);
    await killAll(servers, load);
    await expectEveryWriteOnce(servers, load);
    expect(await readdir(servers[0].dataDir)).toContain(engine);
  },
);
