import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { LogWeights } from '../../../src/node/snapshots/log-weights.ts';
import { Dice } from '../../../src/testing/world/seeded-random.ts';
import { EAGER, Site } from '../../support/site.ts';

const KIB = 1024;
const SIZES = { snapshotAfterBytes: 64 * KIB, logTailBytes: 128 * KIB, logSegmentBytes: 32 * KIB };

const bytesUnder = ({ disk }, folder) =>
  disk.paths.reduce((sum, path) => sum + (path.includes(folder) ? disk.file(path).size : 0), 0);

test.each([
  [1, 300, 50],
  [4 * KIB, 200, 1],
  [30 * KIB, 50, 1],
  [150 * KIB, 20, 1],
])(
  'with values of %i bytes, the disk stays within the formula',
  async (valueBytes, writes, together) => {
    const [site, one] = await Site.found(1, { ...SIZES, historyBytes: 1 });
    const peak = { log: 0, snapshots: 0, snapshot: 0 };
    one.disk.onOperation = () => {
      peak.log = Math.max(peak.log, bytesUnder(one, '/wal/'));
      peak.snapshots = Math.max(peak.snapshots, bytesUnder(one, '/snapshots/'));
      for (const path of one.snapshotFiles)
        peak.snapshot = Math.max(peak.snapshot, one.disk.file(path).size);
    };
    for (let write = 1; write <= writes; write++) {
      const put = () => one.kv.put('key', randomBytes(valueBytes));
      await site.run(Promise.all(Array.from({ length: together }, put)));
      await site.tick(20);
      if (write === writes / 2) await one.start();
    }
    const batch = together * (valueBytes + 200);
    const interval = SIZES.snapshotAfterBytes + batch;
    const log = interval + Math.max(interval, SIZES.logTailBytes);
    expect(peak.log).toBeLessThan(log + 2 * (SIZES.logSegmentBytes + batch));
    expect(peak.snapshots).toBeLessThanOrEqual(3 * peak.snapshot);
    expect((await one.status()).snapshots.taken).toBeGreaterThan(4);
  },
);

test('tiny entries that are written one at a time take at most twice that', async () => {
  const sizes = { snapshotAfterBytes: 4 * KIB, logTailBytes: 1, logSegmentBytes: 4 * KIB };
  const [site, one] = await Site.found(1, sizes);
  let peak = 0;
  for (let write = 1; write <= 400; write++) {
    await site.run(one.kv.put('k', ''));
    peak = Math.max(peak, bytesUnder(one, '/wal/'));
  }
  expect(peak).toBeLessThan(2 * (2 * sizes.snapshotAfterBytes + 2 * sizes.logSegmentBytes));
});

test('shards share a log that stays within twice their sum, though all but one are quiet', async () => {
  const [site, one] = await Site.found(1, {
    ...SIZES,
    logTailBytes: 1,
    shards: 3,
    historyBytes: 1,
  });
  await site.fill(12, one);
  let peak = 0;
  for (let write = 1; write <= 80; write++) {
    await site.run(one.kv.put('key', randomBytes(30 * KIB)));
    await site.tick(20);
    peak = Math.max(peak, bytesUnder(one, '/wal/'));
  }
  const [interval, segment] = [
    SIZES.snapshotAfterBytes + 31 * KIB,
    SIZES.logSegmentBytes + 31 * KIB,
  ];
  const quiet = 16 * KIB;
  expect(peak).toBeLessThan(2 * (2 * interval + quiet) + 3 * segment);
});

test('a tail of small entries is kept whole, also across a restart', async () => {
  const [site, one] = await Site.found(1, { ...EAGER, logTailEntries: 100 });
  await site.fill(150);
  await one.start();
  await site.fill(30, one);
  await site.tick(500);
  const { firstIndex, snapshots } = await one.status();
  expect(snapshots.taken).toBeGreaterThan(0);
  expect(firstIndex).toBe(snapshots.index - 99);
});

test('snapshots that slow readers hold are bounded in bytes', async () => {
  const [site, one] = await Site.found(1, { ...EAGER, maxPinnedSnapshotBytes: 1_500_000 });
  const beginBackup = async () => {
    await site.run(one.kv.put('key', randomBytes(600 * KIB)));
    return site.run(one.kv.cluster.backup({ timeoutMs: 2000 })[Symbol.asyncIterator]().next());
  };
  await beginBackup();
  await beginBackup();
  await expect(beginBackup()).rejects.toThrow('maxPinnedSnapshotBytes');
  await site.tick(10_000);
  expect((await beginBackup()).done).toBe(false);
});

test('a voter that lacks a few large entries is demoted by their weight', async () => {
  const [site, one] = await Site.found(4, { demoteVoterLagBytes: 500 * KIB });
  const held = site.tap('append', (_, { to }) => (to === 3 ? 'drop' : undefined));
  const votersAfterWrite = async () => {
    await site.run(one.kv.put('key', randomBytes(300 * KIB)));
    await site.tick(2000);
    return site.voters();
  };
  expect(await votersAfterWrite()).toEqual([1, 2, 3, 4]);
  expect(await votersAfterWrite()).toEqual([1, 2, 4]);
  held.stop();
  await site.tick(2000);
  expect(await site.voters()).toHaveLength(4);
});

test('the weights agree with a plain sum, for any mix of sizes', () => {
  const dice = new Dice(1);
  const totals = [0];
  const weights = new LogWeights({ index: 0, bytes: 0 });
  for (let index = 1; index <= 3000; index++) {
    totals.push(totals.at(-1) + (dice.chance(0.05) ? 1_000_000 : dice.pick([64, 300, 5000])));
    weights.add({ index, bytes: totals.at(-1) });
  }
  weights.forgetBefore(1000);
  for (let after = 1000; after <= 3000; after += 7) {
    const exact = totals[3000] - totals[after];
    expect(Math.abs(weights.between(after, 3000) - exact)).toBeLessThan(16 * KIB);
    const kept = totals[3000] - totals[weights.startOfTail(3000, exact)];
    expect(Math.abs(kept - exact)).toBeLessThan(16 * KIB + (kept < exact ? 1_000_000 : 0));
  }
});
