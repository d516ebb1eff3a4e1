import { expect, test } from 'vitest';
import { snapshotPolicy } from '../../../src/index.ts';
import { defaultPolicy } from '../../../src/node/snapshots/policy.ts';
import { backupOf } from '../../admin/backups.ts';
import { EAGER, Site } from '../../support/site.ts';

const damage = (host, path) => host.disk.flipBit(path, host.disk.file(path).size - 100);

test('a node keeps two snapshots, purges behind the older, and restarts from the newer', async () => {
  const [site, one] = await Site.found(1, EAGER);
  await site.fill(150);
  await site.tick(500);
  const { firstIndex, snapshots } = await one.status();
  const indexes = one.snapshotFiles.map((path) => Number(/(\d+)\.snap$/.exec(path)[1]));
  expect(snapshots.taken).toBeGreaterThan(5);
  expect(indexes).toEqual([firstIndex - 1, snapshots.index]);
  expect(one.disk.paths.filter((path) => path.endsWith('.log')).length).toBeLessThan(6);

  one.losePower(0);
  await one.start();
  expect((await one.status()).snapshots).toMatchObject({ index: snapshots.index, taken: 0 });
  expect(await one.contents()).toEqual(site.written);
});

test('a follower that is slightly late catches up from the tail of the log', async () => {
  const [site, one, , three] = await Site.found(3, { ...EAGER, logTailEntries: 100 });
  await site.fill(150);
  await site.tick(100);
  three.kill();
  await site.tick(2000);
  await site.fill(80);
  await three.start();
  expect(await three.contents()).toEqual(site.written);
  expect((await one.status()).firstIndex).toBeGreaterThan(100);
  expect((await three.status()).snapshots.installed).toBe(0);
});

test('a time policy takes a snapshot after its interval, and none while nothing changes', async () => {
  const [site, one] = await Site.found(1, { snapshotAfterMs: 5000 });
  const taken = async () => (await one.status()).snapshots.taken;
  await site.fill(1);
  await site.tick(4000);
  expect(await taken()).toBe(0);
  await site.tick(20_000);
  expect(await taken()).toBe(1);
});

test('a policy of your own is told what has happened since the last snapshot', async () => {
  const due = [];
  const policy = (progress) => progress.entries >= 10 && due.push(progress) > 0;
  const [site] = await Site.found(1, { snapshotPolicy: policy });
  await site.fill(25);
  expect(due.map(({ entries }) => entries)).toEqual([10, 10]);
  expect(due[0].stateBytes).toBe(0);
  expect(due[1].stateBytes).toBeGreaterThan(5000);
  expect(due[1].logBytes).toBeGreaterThan(10_000);
});

test('the scaled policy waits longer as the state grows', () => {
  const isDue = snapshotPolicy.scaled(100);
  const progress = { entries: 1, elapsedMs: 0, logBytes: 400 };
  expect(isDue({ ...progress, stateBytes: 800 })).toBe(true);
  expect(isDue({ ...progress, stateBytes: 802 })).toBe(false);
  expect(isDue({ ...progress, stateBytes: 0, logBytes: 99 })).toBe(false);
});

test('a snapshot that is written slowly holds the instant that it names', async () => {
  const [site, one] = await Site.found(1, { snapshotAfterBytes: 500_000 });
  await site.fill(400);
  let writesMeanwhile = 0;
  while (one.count('took a snapshot') === 0) {
    await site.run(one.kv.put('counter', 'x'.repeat(10_000)));
    if (one.snapshotFiles.some((path) => path.endsWith('.unfinished'))) writesMeanwhile++;
    one.disk.latencyMs = () => 5;
  }
  const before = await site.run(one.kv.get('counter'));
  expect(writesMeanwhile).toBeGreaterThan(1);

  // Had the snapshot caught a later write, the log would apply that one again.
  await one.start();
  expect(await site.run(one.kv.get('counter'))).toMatchObject({
    version: before.version,
    revision: before.revision,
  });
});

test('a power loss at any step of taking a snapshot and purging loses nothing', async () => {
  const [site, one] = await Site.found(1, EAGER);
  for (let step = 1; step <= 12; step++) {
    let steps = 0;
    one.disk.onOperation = (_, path) => {
      if ((steps > 0 || path.includes('/snapshots/')) && ++steps === step) one.losePower(0.5);
    };
    while (one.node) {
      const key = `key-${Object.keys(site.written).length}`;
      void one.kv.put(key, key.repeat(500)).then(() => {
        site.written[key] = key.repeat(500);
      });
      await site.until(() => !one.node || key in site.written);
      if (one.node && steps > 0) await site.tick(20);
    }
    one.disk.onOperation = () => {};
    await one.start({ snapshotAfterBytes: 20_000 });
    expect(await one.contents()).toMatchObject(site.written);
  }
});

test('a node whose newest snapshot is damaged starts from the older one', async () => {
  const [site, one] = await Site.found(1, EAGER);
  await site.fill(100);
  await site.tick(500);
  damage(one, one.snapshotFiles[1]);
  await one.start();
  expect(await one.contents()).toEqual(site.written);
  expect(one.count('a snapshot is damaged')).toBe(1);
});

test('a lone node whose snapshots are both damaged refuses to start, and names the file', async () => {
  const [site, one] = await Site.found(1, EAGER);
  await site.fill(100);
  await site.tick(500);
  for (const path of one.snapshotFiles) damage(one, path);
  await expect(one.start()).rejects.toMatchObject({
    code: 'DATA_CORRUPTION',
    message: expect.stringContaining(one.snapshotFiles[1]),
  });
});

test('a node with both snapshots damaged does not start if its last peer has left since', async () => {
  const [site, one] = await Site.found(2, EAGER);
  await site.fill(100);
  await site.tick(500);
  await site.run(one.kv.cluster.remove(2));
  await site.tick(500);
  for (const path of one.snapshotFiles) damage(one, path);
  await expect(one.start()).rejects.toMatchObject({ code: 'DATA_CORRUPTION' });
});

test.each([
  ['a follower', 3, 3],
  ['the next leader', 1, 3],
  ['one of two nodes', 2, 2],
])('%s whose snapshots are both damaged gets one from a peer', async (_, id, count) => {
  const [site] = await Site.found(count, EAGER);
  const host = site.hosts[id - 1];
  await site.fill(100);
  await site.tick(500);
  for (const path of host.snapshotFiles) damage(host, path);
  await host.start();
  expect(await host.contents()).toEqual(site.written);
  expect((await host.status()).snapshots.installed).toBe(1);
});

test('a node that has applied nothing yet refuses a backup, and goes on', async () => {
  const [site] = await Site.found(1);
  await site.fill(1);
  const held = site.tap('append', () => 'drop');
  const two = await site.join();
  const backup = backupOf(site, two, { allowStale: true, timeoutMs: 1000 });
  await expect(backup).rejects.toThrow('catching up');
  held.stop();
  expect(await two.contents()).toEqual(site.written);
});

test('a node in memory lets timers run while it takes a snapshot', async () => {
  let [isTaking, turnsMeanwhile] = [false, 0];
  const machine = (host) => ({
    stateMachine: {
      apply() {},
      restore() {},
      *snapshot() {
        for (let chunk = 0; chunk < 10; chunk++) {
          isTaking = chunk < 9;
          host.clock.endOfTurn(() => isTaking && turnsMeanwhile++);
          yield new Uint8Array(10);
        }
      },
    },
  });
  const [site, one] = await Site.found(1, { machine, storage: 'memory', snapshotAfterMs: 1000 });
  await site.until(() => one.count('took a snapshot') > 0);
  expect(turnsMeanwhile).toBeGreaterThan(5);
});

test('a full store refuses to grow, while reads and deletes go on', async () => {
  const [site, one] = await Site.found(1, { quotaBytes: 20_000 });
  await expect(site.fill(100)).rejects.toMatchObject({ code: 'QUOTA_EXCEEDED' });
  expect(await one.contents()).toEqual(site.written);
  await site.run(one.kv.deleteRange({ prefix: 'key-1' }));
  await site.run(one.kv.put('room', 'again'));
});

test('by default a log of a few large writes grows further than one of many', () => {
  const isDue = (entries, logBytes, stateBytes) =>
    defaultPolicy(100)({ entries, logBytes, stateBytes });
  expect([isDue(1e6, 100, 80), isDue(10, 300, 80), isDue(10, 320, 80)]).toEqual([
    true,
    false,
    true,
  ]);
  expect([isDue(10, 100, 5), isDue(10, 400, 700), isDue(10, 400, 900)]).toEqual([
    true,
    true,
    false,
  ]);
});
