// What a remote client holds when the cluster at its endpoints is founded again.
import { expect, test } from 'vitest';
import { story } from '../kv/story.ts';

const fill = (kv, value) =>
  Promise.all([...'abc'].map((key) => kv.put(key, value.repeat(300_000))));

async function foundAgain({ cluster, until }) {
  cluster.world.safety.isSuspended = true;
  for (const machine of cluster.world.machines.values()) machine.wipe();
  for (const machine of cluster.world.machines.values()) machine.start();
  await until(() => cluster.leader);
}

test('a scan does not go on with the keys of another history', () =>
  story({}, async (stage) => {
    const kv = stage.remote();
    await fill(kv, '1');
    const scan = kv.scan({ prefix: '' });
    await scan[Symbol.asyncIterator]().next();
    await foundAgain(stage);
    await stage.embedded(1).put('first', '');
    await fill(stage.embedded(1), '2');
    await expect(scan.toArray()).rejects.toMatchObject({
      code: 'COMPACTED',
      message: expect.stringContaining('another history'),
    });
  }));

test('a watch of the membership goes on in a history whose log is shorter', () =>
  story({}, async (stage) => {
    const kv = stage.remote();
    await kv.cluster.demote(stage.followers()[0]);
    const views = kv.cluster.watchMembership();
    expect((await views.next()).value.voters).toHaveLength(2);
    const next = views.next();
    await foundAgain(stage);
    expect((await next).value.voters).toEqual([1, 2, 3]);
  }));
