import { expect, test } from 'vitest';
import { SimulatedCluster } from '../../src/testing/index.ts';

/** Node 1 leads, and node 2 is next in line. */
async function ledByOne(nodes = 3, engine = {}) {
  const electionTimeoutsMs = [300, 400, 900].slice(0, nodes);
  const cluster = await SimulatedCluster.start({ electionTimeoutsMs, engine });
  await cluster.propose('key', 'old');
  await cluster.tick(500);
  return cluster;
}

const read = async (cluster, id) => (await cluster.run(cluster.client(id).get('key')))?.text();

test.each([1, 3])(
  'a write outlives a power loss on all %i nodes at its acknowledgement',
  async (nodes) => {
    const cluster = await ledByOne(nodes);
    const machines = [...cluster.world.machines.values()];
    await cluster.propose('key', 'new');
    for (const machine of machines) machine.losePower(0);
    for (const { id } of machines) await cluster.restart(id);
    expect(await read(cluster, 1)).toBe('new');
  },
);

test.each([
  ['a lone voter', 1, [1]],
  ['the leader and one follower', 3, [1, 2]],
  ['both followers', 3, [2, 3]],
])('a write is not acknowledged while the flushes of %s hang', async (_, nodes, hanging) => {
  const cluster = await ledByOne(nodes);
  for (const id of hanging) cluster.machine(id).disk.hangFlushes();
  let isAcknowledged = false;
  const write = cluster.client(1).put('key', 'new');
  void write.then(() => {
    isAcknowledged = true;
  });
  await cluster.tick(1000);
  expect(isAcknowledged).toBe(false);
  cluster.machine(hanging[0]).disk.releaseFlushes();
  await cluster.run(write);
});

test('a flush that fails once stops the node, though a second one would succeed', async () => {
  const cluster = await ledByOne(1);
  const [machine, client] = [cluster.machine(1), cluster.client(1)];
  machine.disk.failNextFlush();
  const write = client.put('key', 'new').catch((error) => error);
  await cluster.tickUntil(() => machine.failure !== undefined);
  expect(machine.failure.code).toBe('STORAGE_IO_ERROR');
  await expect(client.put('key', 'newer')).rejects.toMatchObject({ code: 'STORAGE_IO_ERROR' });
  await client.close();
  expect(await write).toMatchObject({ code: 'OUTCOME_UNKNOWN' });
});

test('what a node serves after a failed flush and a restart outlives a power loss', async () => {
  const cluster = await ledByOne(1);
  const machine = cluster.machine(1);
  machine.disk.failNextFlush();
  // Pages that only the failed write touched are never made dirty again by a later one.
  const value = 'new'.repeat(1000);
  cluster
    .client(1)
    .put('key', value)
    .catch(() => {});
  await cluster.tickUntil(() => machine.failure !== undefined);
  await cluster.restart(1);
  expect(await read(cluster, 1)).toBe(value);
  machine.losePower(0);
  await cluster.restart(1);
  expect(await read(cluster, 1)).toBe(value);
});

test('a leader whose disk hangs steps down, and the others go on', async () => {
  const cluster = await ledByOne(3, { diskStallMs: 1000 });
  cluster.machine(1).disk.hangFlushes();
  await cluster.propose('key', 'during');
  await cluster.tick(900);
  expect(cluster.leader).toBe(1);
  await cluster.tick(200);
  expect(cluster.leader).not.toBe(1);
  await cluster.propose('key', 'after');
  expect(cluster.leader).toBe(2);
  cluster.machine(1).disk.releaseFlushes();
  expect(await read(cluster, 1)).toBe('after');
});

test('a full disk stops one engine with a report, and it starts again once there is room', async () => {
  const cluster = await ledByOne();
  const machine = cluster.machine(1);
  const { instance } = machine.process;
  const value = 'x'.repeat(100_000);
  machine.disk.isFull = true;
  await cluster.run(cluster.client(2).put('key', value));
  expect(await cluster.run(instance.stopped)).toMatchObject({
    code: 'DISK_FULL',
    message: expect.stringContaining('/data/wal/'),
  });
  machine.disk.isFull = false;
  await cluster.restart(1);
  expect(await read(cluster, 1)).toBe(value);
});

test('a start on a damaged log is refused by name, and the others go on', async () => {
  const cluster = await ledByOne();
  cluster.machine(1).flipBit('/data/wal/000000000001.log', 100, 0);
  await expect(cluster.restart(1)).rejects.toMatchObject({
    code: 'DATA_CORRUPTION',
    message: expect.stringContaining('000000000001.log is damaged at offset'),
  });
  expect(await read(cluster, 2)).toBe('old');
});
