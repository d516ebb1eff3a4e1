import { expect, test } from 'vitest';
import { connect } from '../../src/index.ts';
import { startServers } from '../support/processes.ts';
import { untilTestEnds } from '../support/scratch.ts';

const WRITERS = 64;
const MAX_WRITES = 500_000;

/** Writes each key once, so a lost write is a missing key and a doubled one has version 2. */
function startLoad(kv) {
  const load = { acknowledged: new Map(), failures: [], next: 0, isStopping: false };
  const writer = async () => {
    while (!load.isStopping && load.next < MAX_WRITES) {
      const key = `key-${load.next++}`;
      await kv.put(key, key.repeat(20)).then(
        ({ revision }) => load.acknowledged.set(key, revision),
        (error) => load.failures.push(error),
      );
    }
  };
  const writers = Array.from({ length: WRITERS }, writer);
  load.progress = () =>
    expect.poll(() => load.acknowledged.size).toBeGreaterThan(load.acknowledged.size + 2000);
  load.stop = () => {
    load.isStopping = true;
    return Promise.all(writers);
  };
  return load;
}

async function expectEveryWriteOnce(servers, { acknowledged, failures }) {
  expect(failures).toEqual([]);
  const keys = [...acknowledged.keys()];
  for (const server of servers) {
    const options = { followLeader: false, timeoutMs: 30_000 };
    const kv = untilTestEnds(await connect([server.client], options));
    for (let from = 0; from < keys.length; from += 5000) {
      const page = keys.slice(from, from + 5000);
      const entries = await kv.getMany(page);
      const wrong = page.filter((key, at) => {
        const { version, revision } = entries[at] ?? {};
        return (
          version !== 1 ||
          revision !== acknowledged.get(key) ||
          entries[at].text() !== key.repeat(20)
        );
      });
      expect(wrong).toEqual([]);
    }
    expect(await kv.cluster.status()).toMatchObject({
      keyCount: keys.length,
      revision: keys.length + 1,
    });
  }
}

async function loadedCluster() {
  const servers = await startServers(3);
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

test('killing all three under load loses and doubles no acknowledged write', async () => {
  const { servers, load } = await loadedCluster();
  for (let round = 0; round < 2; round++) {
    await Promise.all(servers.map((server) => server.process.kill()));
    await Promise.all(servers.map((server) => server.start()));
    await load.progress();
  }
  await load.stop();
  await expectEveryWriteOnce(servers, load);
});
