import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { GroupHost } from '../../../src/framework/group-host/index.ts';
import { RaftNode } from '../../../src/framework/raft-node/index.ts';
import { Engine } from '../../../src/index.ts';
import { SimulatedCluster } from '../../../src/testing/index.ts';
import { jsonLines, shellFor } from '../../cli/shell.ts';
import { counter } from '../../framework/hosts.ts';
import { scratchDirectory, untilTestEnds } from '../../support/scratch.ts';

const electionTimeoutsMs = [300, 400, 900];

const store = (Class, extra) => async (options) => {
  const node = await Class.start({ ...options, ...extra });
  const kv = node.client();
  const add = async () => {
    const total = Number((await kv.get('total'))?.text() ?? 0) + 1;
    await kv.put('total', String(total));
    return total;
  };
  return { node, add };
};
/** Each with its number of groups. */
const KINDS = {
  'a store': [1, store(Engine)],
  'a store on a worker thread': [
    1,
    async (options) => {
      // A thread runs the build. The other tests also run on mutants, in a copy that has none.
      const built = await import('../../../dist/index.js');
      return store(built.Engine, { thread: 'worker' })(options);
    },
  ],
  'a store with its keys on disk': [1, store(Engine, { keysOnDisk: true })],
  'a sharded store': [3, store(Engine, { shards: 2, replicationFactor: 1 })],
  'a RaftNode': [
    1,
    async (options) => {
      const node = await RaftNode.start({ ...options, stateMachine: counter() });
      return { node, add: () => node.propose(1) };
    },
  ],
  'a GroupHost': [
    3,
    async (options) => {
      const node = await GroupHost.start({
        ...options,
        stateMachine: counter,
        shards: 2,
        replicationFactor: 1,
      });
      return { node, add: () => node.group('shard-2').propose(1) };
    },
  ],
};

test.each(Object.entries(KINDS))(
  '%s takes a snapshot when asked, and starts from it',
  async (_, [groups, start]) => {
    const options = { dataDir: await scratchDirectory(), listenClient: '127.0.0.1:0' };
    const { node, add } = await start(options);
    await untilTestEnds(node).waitReady();
    await add();
    expect(await node.snapshot()).toMatchObject({ groups });
    await add();

    const [taken] = jsonLines(await shellFor(node.clientAddress).text('snapshot take --json'));
    expect(taken).toMatchObject({ id: 1, groups });
    expect(await node.metrics()).toContain(`keelson_first_index ${taken.index + 1}\n`);
    expect(await readdir(join(options.dataDir, 'snapshots'))).toHaveLength(groups);
    await node.stop();
    await expect(node.snapshot()).rejects.toMatchObject({ code: 'CLOSED' });

    const again = await start(options);
    await untilTestEnds(again.node).waitReady();
    expect(await again.add()).toBe(3);
  },
);

test('a node with no quorum takes one, and a follower that was away is then sent it', async () => {
  const cluster = await SimulatedCluster.start({ electionTimeoutsMs, stateMachine: counter });
  await cluster.run(cluster.node(1).propose(1));
  cluster.crash(3);
  await cluster.run(cluster.node(1).propose(2));
  cluster.crash(2);
  await cluster.tickUntil(() => cluster.leader === undefined);

  const [first, second] = await cluster.run(
    Promise.all([1, 1].map((id) => cluster.node(id).snapshot())),
  );
  expect(second).toEqual(first);
  expect(cluster.node(1).status().firstIndex).toBe(first.index + 1);

  cluster.crash(1);
  for (const id of [1, 3]) await cluster.restart(id);
  expect(await cluster.run(cluster.node(3).propose(4, { timeoutMs: 30_000 }))).toBe(7);
  expect(cluster.node(3).status().snapshots.installed).toBe(1);
});

test('the log is held for a follower that is a little behind, and purged once it has caught up', async () => {
  const cluster = await SimulatedCluster.start({ electionTimeoutsMs, stateMachine: counter });
  const leader = cluster.node(1);
  await cluster.run(leader.propose(1));
  await cluster.tick(100);
  cluster.network.intercept(({ to, message }) =>
    to === 3 && message.type === 'append' ? { delayMs: 150 } : undefined,
  );
  await cluster.run(leader.propose(2));

  const { index } = await cluster.run(leader.snapshot());
  expect(leader.status().firstIndex).toBe(index);
  await cluster.tickUntil(() => leader.status().firstIndex === index + 1);
  expect(cluster.node(3).status().snapshots.installed).toBe(0);
});
