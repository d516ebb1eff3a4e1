// Nodes come, go and move, on real sockets and disks.
import { expect, test } from 'vitest';
import { connect } from '../../src/index.ts';
import { expectEveryWriteOnce, startLoad } from '../support/load.ts';
import { recordingLogger } from '../support/recording-logger.ts';
import {
  scratchAddress,
  scratchDirectory,
  startEngine,
  untilTestEnds,
} from '../support/scratch.ts';

const PATIENT = { timeoutMs: 45_000 };

async function startNode(seed) {
  const logger = recordingLogger();
  const engine = await startEngine({
    dataDir: await scratchDirectory(),
    listenPeer: await scratchAddress(),
    listenClient: await scratchAddress(),
    join: seed && [seed.engine.peerAddress],
    snapshotAfterBytes: 50_000,
    logTailEntries: 10,
    logger,
  });
  return { engine, logger, client: engine.clientAddress };
}

test('one node grows to three under load, each is replaced, and they grow to five, with nothing lost', async () => {
  const nodes = [await startNode()];
  // The client is given only the first node, and finds the others by itself.
  const kv = untilTestEnds(await connect([nodes[0].client], PATIENT));
  const load = startLoad(kv, 4);
  const voters = async () =>
    (await kv.cluster.members()).filter(({ role }) => role === 'voter').map(({ id }) => id);
  const grow = async () => nodes.push(await startNode(nodes.at(-1)));
  await load.progress(500);

  await grow();
  await grow();
  await expect.poll(voters).toEqual([1, 2, 3]);
  for (const id of [1, 2, 3]) {
    await load.progress(20);
    await grow();
    await kv.cluster.remove(id);
    await nodes[id - 1].engine.stopped;
    expect(nodes[id - 1].engine.failure).toMatchObject({ code: 'REMOVED' });
    await expect.poll(voters).toEqual([id + 1, id + 2, id + 3]);
  }
  await grow();
  await grow();
  await expect.poll(voters).toEqual([4, 5, 6, 7, 8]);
  await load.progress(20);
  await load.stop();
  await expectEveryWriteOnce(nodes.slice(3), load);
  for (const { logger } of nodes.slice(3)) expect(logger.text()).toContain('installed a snapshot');
});

async function freshMembers() {
  return { 1: await scratchAddress(), 2: await scratchAddress(), 3: await scratchAddress() };
}

test('a cluster comes back when every address has changed at once, and can still grow', async () => {
  const directory = await scratchDirectory();
  const startAll = (members) =>
    Promise.all([1, 2, 3].map((id) => startEngine({ id, members, dataDir: `${directory}/${id}` })));
  const before = await startAll(await freshMembers());
  await before[0].client(PATIENT).put('key', 'kept');
  await Promise.all(before.map((engine) => engine.stop({ handOver: false })));

  const members = await freshMembers();
  const after = await startAll(members);
  for (const engine of after) expect((await engine.client(PATIENT).get('key')).text()).toBe('kept');

  const listenPeer = await scratchAddress();
  const added = await startEngine({ dataDir: `${directory}/4`, listenPeer, join: [members[2]] });
  const kv = added.client(PATIENT);
  for (const id of [1, 2, 3]) await kv.cluster.changeAddress(id, members[id]);
  expect((await kv.cluster.members()).map(({ peerAddress }) => peerAddress)).toEqual([
    ...Object.values(members),
    listenPeer,
  ]);
});

test('one node that comes back at a new address is found by the others', async () => {
  const [directory, members] = [await scratchDirectory(), await freshMembers()];
  const engines = await Promise.all(
    [1, 2, 3].map((id) => startEngine({ id, members, dataDir: `${directory}/${id}` })),
  );
  await engines[2].waitReady(PATIENT);
  await engines[2].stop();
  const moved = await startEngine({
    dataDir: `${directory}/3`,
    listenPeer: await scratchAddress(),
  });
  expect(await moved.client(PATIENT).put('key', '')).toMatchObject({ revision: 2 });
});

test('three nodes in memory that all go down at once come back as a cluster that is empty and works', async () => {
  const members = await freshMembers();
  const endpoints = Object.values(await freshMembers());
  const startAll = () =>
    Promise.all(
      endpoints.map((listenClient, at) =>
        startEngine({ id: at + 1, members, listenClient, storage: 'memory' }),
      ),
    );
  const before = await startAll();
  const kv = untilTestEnds(await connect(endpoints, PATIENT));
  await kv.put('before', '');
  await Promise.all(before.map((engine) => engine.stop({ handOver: false })));
  await startAll();
  await kv.put('after', '');
  expect(await kv.getMany(['before', 'after'])).toMatchObject([undefined, { revision: 2 }]);
});
