import { expect, test } from 'vitest';
import { connect } from '../../src/index.ts';
import { expectEveryWriteOnce, startLoad } from '../support/load.ts';
import { launchKeelson, startServers } from '../support/processes.ts';
import {
  scratchAddress,
  scratchDirectory,
  startEngine,
  untilTestEnds,
} from '../support/scratch.ts';

const PATIENT = { timeoutMs: 45_000 };

async function serve(seed) {
  const [peer, client] = [await scratchAddress(), await scratchAddress()];
  const process = launchKeelson(
    ...['serve', '--data-dir', await scratchDirectory(), ...(seed ? ['--join', seed.peer] : [])],
    ...['--listen-peer', peer, '--listen-client', client],
    ...['--snapshot-after-bytes=200000', '--log-tail-entries=10'],
  );
  await process.printed('listening');
  return { peer, client, process };
}

test('one node grows to three and five under load, and each is replaced, with nothing lost', async () => {
  const servers = [await serve()];
  // The client is given only the first node, and finds the others by itself.
  const kv = untilTestEnds(await connect([servers[0].client], PATIENT));
  const load = startLoad(kv, 4);
  const voters = async () =>
    (await kv.cluster.members()).filter(({ role }) => role === 'voter').map(({ id }) => id);
  const grow = async () => servers.push(await serve(servers.at(-1)));
  await load.progress(1000);

  for (const expected of [
    [1, 2, 3],
    [1, 2, 3, 4, 5],
  ]) {
    while (servers.length < expected.length) await grow();
    await expect.poll(voters).toEqual(expected);
    await load.progress(100);
  }
  for (let id = 1; id <= 5; id++) {
    await grow();
    await kv.cluster.remove(id);
    expect((await servers[id - 1].process.exited).code).toBe(0);
    await expect.poll(voters).toEqual([1, 2, 3, 4, 5].map((offset) => id + offset));
  }
  await load.progress(100);
  await load.stop();
  await expectEveryWriteOnce(servers.slice(5), load);
  for (const { process } of servers.slice(5))
    expect(process.stderr).toContain('installed a snapshot');
}, 180_000);

test('a rolling restart under load fails no call', async () => {
  const servers = await startServers(3);
  const kv = untilTestEnds(
    await connect(
      servers.map(({ client }) => client),
      PATIENT,
    ),
  );
  const load = startLoad(kv, 8);
  await load.progress(100);
  await expect.poll(async () => (await kv.cluster.status()).role).toBe('leader');
  const { id } = await kv.cluster.status();
  for (const server of [...servers.slice(id - 1), ...servers.slice(0, id - 1)]) {
    expect((await server.process.kill('SIGTERM')).code).toBe(0);
    await load.progress(100);
    await server.start();
    await load.progress(100);
  }
  await load.stop();
  await expectEveryWriteOnce(servers, load);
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
