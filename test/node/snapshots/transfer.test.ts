import { expect, test } from 'vitest';
import { EAGER, Site } from '../../support/site.ts';

/** Node 3 is down, and needs entries that the others have purged. */
async function leftBehind(options = {}) {
  const [site, ...hosts] = await Site.found(3, { ...EAGER, ...options });
  await site.fill(5);
  hosts[2].kill();
  await site.tick(1500);
  await site.fill(150, site.leader, 30);
  await site.tick(200);
  return [site, ...hosts];
}

async function expectCaughtUp(site, host, installed = 1) {
  expect(await host.contents()).toEqual(site.written);
  expect((await host.status()).snapshots.installed).toBe(installed);
}

const repeatedIn = (messages) =>
  messages.map(({ offset }) => offset).filter((offset, at, all) => all.indexOf(offset) !== at);

test('a follower that the log has left behind gets a snapshot in chunks, each once', async () => {
  const [site, one, , three] = await leftBehind();
  const chunks = site.tap('snapshotChunk');
  await three.start();
  await expectCaughtUp(site, three);
  expect(chunks).toHaveLength(Math.ceil((await one.status()).snapshots.bytes / 4096));
  expect(chunks.length).toBeGreaterThan(20);
  await three.start();
  await expectCaughtUp(site, three, 0);
});

test('no more than a window of chunks is sent to a receiver whose disk is slow', async () => {
  const [site, , , three] = await leftBehind();
  let [written, furthestAhead] = [0, 0];
  three.disk.latencyMs = () => 20;
  three.disk.onOperation = (operation, path) => {
    if (operation === 'write' && path.includes('/snapshots/')) written++;
  };
  site.tap('snapshotChunk', (_, { count }) => {
    furthestAhead = Math.max(furthestAhead, count - written);
  });
  await three.start();
  await expectCaughtUp(site, three);
  expect(furthestAhead).toBe(8);
});

test('a chunk that is damaged on its way is sent again alone', async () => {
  const [site, , , three] = await leftBehind();
  const chunks = site.tap('snapshotChunk', ({ data }, { count }) => {
    if (count === 5) data[7] ^= 1;
  });
  await three.start();
  await expectCaughtUp(site, three);
  expect(repeatedIn(chunks)).toEqual([chunks[4].offset]);
});

test('a transfer goes on where it was after a broken connection', async () => {
  const [site, , , three] = await leftBehind();
  let isBroken = true;
  const chunks = site.tap('snapshotChunk', (_, { count }) =>
    isBroken && count > 12 ? 'drop' : undefined,
  );
  await three.start();
  await site.tick(4000);
  isBroken = false;
  await expectCaughtUp(site, three);
  expect(Math.min(...repeatedIn(chunks))).toBe(12 * 4096);
});

test('a transfer that hears nothing for ten seconds fails, and leaves no file', async () => {
  const [site, , , three] = await leftBehind();
  const chunks = site.tap('snapshotChunk', (_, { count }) => (count > 3 ? 'drop' : undefined));
  await three.start();
  await site.until(() => chunks.length > 3);
  const offers = site.tap('snapshotOffer', () => 'drop');
  await site.tick(9900);
  expect(three.count('a snapshot transfer failed')).toBe(0);
  await site.tick(200);
  expect(three.count('a snapshot transfer failed')).toBe(1);
  expect(three.snapshotFiles).toEqual([]);
  for (const tap of [chunks, offers]) tap.stop();
  await expectCaughtUp(site, three);
});

test('a receiver whose own flush took longer than the timeout does not blame the sender', async () => {
  const [site, , , three] = await leftBehind({ transferTimeoutMs: 2000 });
  const chunks = site.tap('snapshotChunk', (_, { count }) => {
    three.disk.latencyMs = (operation) => (count === 1 && operation === 'write' ? 3000 : 0.05);
    return { delayMs: 100 };
  });
  await three.start();
  await expectCaughtUp(site, three);
  expect(repeatedIn(chunks)).toEqual([]);
});

test('a sender keeps to its bandwidth', async () => {
  const transferBytesPerSecond = 256 * 1024;
  const [site, , , three] = await leftBehind({ transferBytesPerSecond });
  const chunks = site.tap('snapshotChunk');
  await three.start();
  await expectCaughtUp(site, three);
  const rate = ((chunks.length - 1) * 4096 * 1000) / (chunks.at(-1).atMs - chunks[0].atMs);
  expect(rate / transferBytesPerSecond).toBeCloseTo(1, 0.8);
});

test('receivers take turns at a narrow link, so none of them times out', async () => {
  const narrow = { transferBytesPerSecond: 256 * 1024, transferTimeoutMs: 200 };
  const [site, one] = await Site.found(1, { ...EAGER, ...narrow });
  await site.fill(150);
  const hosts = [2, 3, 4, 5].map(() => site.add({ join: [one.address], role: 'replica' }));
  await site.run(Promise.all(hosts.map((host) => host.launch())));
  for (const host of hosts) await expectCaughtUp(site, host);
  expect(hosts.map((host) => host.count('a snapshot transfer failed'))).toEqual([0, 0, 0, 0]);
});

test.each([
  ['damaged', (disk, path) => disk.flipBit(path, 10_000)],
  ['cut short', (disk, path) => disk.file(path).truncate(10_000)],
  ['deleted', (disk, path) => disk.directory('/data/snapshots').files.delete(path.slice(16))],
])('a leader whose snapshot is %s takes a new one for the follower', async (_, spoil) => {
  const [site, one, , three] = await leftBehind();
  spoil(one.disk, one.snapshotFiles.at(-1));
  await three.start();
  await expectCaughtUp(site, three);
});

test('a transfer starts over with the new leader when the old one dies', async () => {
  const [site, one, , three] = await leftBehind();
  site.tap('snapshotChunk', (_, { count }) => void (count === 10 && one.kill()));
  await three.start();
  await expectCaughtUp(site, three);
});

test('a receiver turns to a new leader without waiting for the old transfer to time out', async () => {
  const [site, one, , three] = await leftBehind({ transferTimeoutMs: 30_000 });
  const chunks = site.tap('snapshotChunk', (_, { from }) => (from === 1 ? 'drop' : undefined));
  await three.start();
  await site.until(() => chunks.length > 0);
  one.kill();
  await site.tick(5000);
  expect(three.count('installed a snapshot')).toBe(1);
});

test('a snapshot that arrives after the follower has passed it is refused', async () => {
  const [site, one, two, three] = await leftBehind({ snapshotAfterBytes: 50_000 });
  await site.tick(11_000);
  await three.start();
  await expectCaughtUp(site, three);
  await site.fill(3);
  await site.tick(100);
  const chunks = site.tap('snapshotChunk');
  const { appliedIndex } = await three.status();
  // The request loses its lower bound, so the peer answers with the snapshot that it has.
  site.tap('snapshotRequest', (request) => void Object.assign(request, { minIndex: 1 }));
  two.transport.send(3, 0, { type: 'snapshotOffer', minIndex: appliedIndex + 1 });
  await site.tick(1000);
  expect(chunks.length).toBeGreaterThan(20);
  expect(await three.status()).toMatchObject({ appliedIndex, leaderId: one.id });
  expect(three.snapshotFiles).toHaveLength(1);
  await expectCaughtUp(site, three);
});

test('the entries after a slow transfer are held, so one snapshot is enough', async () => {
  const [site, one, , three] = await leftBehind();
  const chunks = site.tap('snapshotChunk', () => ({ delayMs: 400 }));
  await three.start();
  await site.until(() => chunks.length > 0);
  const taken = one.count('took a snapshot');
  while (three.count('installed a snapshot') === 0) {
    await site.fill(5);
    await site.tick(50);
  }
  expect(one.count('took a snapshot') - taken).toBeGreaterThan(3);
  await expectCaughtUp(site, three);
});

test('entries are held for a transfer only up to a cap', async () => {
  const [site, one, , three] = await leftBehind({ maxHeldLogBytes: 150_000 });
  const chunks = site.tap('snapshotChunk', () => ({ delayMs: 900 }));
  await three.start();
  await site.until(() => chunks.length > 0);
  const { snapshots } = await one.status();
  await site.fill(250);
  expect(three.count('installed a snapshot')).toBe(0);
  expect((await one.status()).firstIndex).toBeGreaterThan(snapshots.index + 1);
  chunks.stop();
  await expectCaughtUp(site, three, 2);
});

test('a deposed leader drops its conflicting entries with the first snapshot', async () => {
  const [site, one, two] = await Site.found(3, EAGER);
  site.isolate(one);
  for (let count = 0; count < 400; count++) one.kv.leases.grant({ ttlMs: 1000 }).catch(() => {});
  await site.tick(6000);
  await site.fill(150, two);
  await site.tick(200);
  expect((await one.status()).lastIndex).toBeGreaterThan((await two.status()).lastIndex);
  site.network.heal();
  await site.tick(3000);
  await expectCaughtUp(site, one);
  expect((await one.status()).lastIndex).toBe((await two.status()).lastIndex);
});

test('an install brings the membership and the logins of its snapshot, and no older ones', async () => {
  const [site, one, , three] = await Site.found(3, EAGER);
  const admin = one.node.client();
  const user = three.node.client();
  await site.run(admin.access.addUser('root', 'secret'));
  await site.run(admin.access.addRole('root'));
  await site.run(admin.access.grantRole('root', 'root'));
  await site.run(admin.register('billing', 'secret'));
  await site.run(user.login('billing', 'secret'));
  await site.run(user.put('private', 'data'));
  site.isolate(three);
  await site.run(admin.login('root', 'secret'));
  await site.run(admin.access.removeUser('billing'));
  await site.join({ role: 'replica' });
  await site.tick(1500);
  await site.fill(100);
  site.network.heal();
  await expectCaughtUp(site, three);
  await expect(site.run(user.get('private', { consistency: 'eventual' }))).rejects.toMatchObject({
    code: 'UNKNOWN_USER',
  });
  const { value } = await three.node.watchMembership().next();
  expect(value).toMatchObject({ voters: [1, 2, 3], replicas: [4] });
  expect((await three.status()).members).toHaveLength(4);
});

test('a power loss at any step of an install leaves the old state or the new, whole', async () => {
  const [site, one, , three] = await leftBehind({ transferTimeoutMs: 2000 });
  const counts = new Set();
  for (let step = 1; step <= 14; step++) {
    let [steps, isWhole] = [0, false];
    const { keyCount: before } = await (await three.start()).status();
    const { bytes } = (await one.status()).snapshots;
    const chunks = site.tap('snapshotChunk', ({ offset, data }) => {
      isWhole ||= offset + data.length === bytes;
    });
    three.disk.onOperation = (operation) => {
      const isStep = isWhole && (operation === 'name' || operation === 'flush');
      if (isStep && ++steps === Math.ceil(step / 2)) three.losePower(step % 2);
    };
    await site.timeline.run(1000, () => !three.node);
    three.disk.onOperation = () => {};
    chunks.stop();
    expect(isWhole).toBe(true);

    site.isolate(three);
    const { keyCount, revision, snapshots } = await (await three.start()).status();
    expect(revision).toBe(keyCount + 1);
    counts.add(keyCount === before ? 'old' : 'new');
    if (keyCount !== before) expect(snapshots.index).toBe((await one.status()).snapshots.index);

    three.kill();
    site.network.heal();
    await site.tick(2500);
    if (keyCount !== before) await site.fill(75, one, 25);
    await site.tick(200);
  }
  expect([...counts].sort()).toEqual(['new', 'old']);
  await three.start();
  expect(await three.contents()).toEqual(site.written);
});

test('a stop between a transfer and its install leaves no file', async () => {
  const [site, , , three] = await leftBehind();
  let stopping;
  three.disk.onOperation = (operation, path) => {
    if (operation === 'flush' && /snapshots.*unfinished/.test(path)) stopping ??= three.node.stop();
  };
  await three.start();
  await site.until(() => stopping);
  await site.run(stopping);
  expect(three.snapshotFiles).toEqual([]);
});

test('a disk that fills during a transfer stops that node, and nothing else', async () => {
  const [site, , , three] = await leftBehind();
  site.tap('snapshotChunk', (_, { count }) => {
    three.disk.isFull = count > 3;
  });
  await three.start();
  expect(await site.run(three.node.stopped)).toMatchObject({ code: 'DISK_FULL' });
  await site.fill(1);
});
