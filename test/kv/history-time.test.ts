import { expect, test } from 'vitest';
import { readOptions } from '../../src/config/settings.ts';
import { DEFAULT_STORE_OPTIONS } from '../../src/kv/options.ts';
import { settingsFor } from '../../src/kv/serving/settings.ts';
import { failureOf } from '../client/ways.ts';
import { recordingLogger } from '../support/recording-logger.ts';
import { startEngine } from '../support/scratch.ts';
import { Replica } from './replica.ts';
import { KEY_PLACES, story } from './story.ts';

const HISTORY_MS = 20_000;
const DAY_MS = 86_400_000;
const isKept = (kv, revision) =>
  kv.get('k', { revision }).then(
    () => true,
    (error) => (error.code === 'COMPACTED' ? false : Promise.reject(error)),
  );

/** How long a revision lasts once it is replaced, while `disturb` runs again and again. */
async function lifeOf(stage, disturb) {
  const { timeline } = stage.cluster.world;
  const kv = stage.remote();
  const { revision } = await kv.put('k', 'old');
  const replacedMs = timeline.nowMs;
  await kv.put('k', 'new');
  while (await isKept(kv, revision)) await disturb();
  return (timeline.nowMs - replacedMs) / HISTORY_MS;
}

const stepClocks = (byMs) => async (stage) => {
  for (const id of [1, 2, 3]) stage.cluster.machine(id).process.clock.stepWallClock(byMs);
  await stage.remote().put('other', '');
};

test.each([
  ['in peace', async () => {}, 1.3],
  ['while the clocks jump forward', stepClocks(DAY_MS), 1.5],
  ['while the clocks jump back', stepClocks(-DAY_MS), 1.5],
  ['while the leader changes', (stage) => stage.depose(), 2],
  ['while all nodes restart', (stage) => stage.restart(1, 2, 3), 4],
])('a revision lasts for historyMs, and not much longer, %s', (_, disturb, most) =>
  story({ historyMs: HISTORY_MS }, async (stage) => {
    const life = await lifeOf(stage, async () => {
      await disturb(stage);
      await stage.sleep(HISTORY_MS / 8);
    });
    expect(life).toBeGreaterThanOrEqual(1);
    expect(life).toBeLessThan(most + 1 / 8);
  }),
);

test('a store that nobody writes to stops ageing its history', () =>
  story({ historyMs: 1000 }, async ({ sleep, statusOf }) => {
    await sleep(3000);
    const { appliedIndex, compactRevision, revision } = await statusOf(1);
    await sleep(3000);
    expect([compactRevision, (await statusOf(1)).appliedIndex]).toEqual([revision, appliedIndex]);
  }));

test.each(KEY_PLACES)(
  'the history counts against the quota, and time makes room, after a large delete too, with keys %s',
  (_, place) =>
    story({ historyMs: 5000, quotaBytes: 20_000, ...place }, async ({ remote, sleep }) => {
      const kv = remote();
      // The founders reach version 2 once they have met.
      await sleep(1000);
      await kv.put('k', 'x'.repeat(15_000));
      await kv.delete('k');
      expect(await failureOf(kv.put('k', 'x'.repeat(15_000)))).toBe('QUOTA_EXCEEDED');
      await sleep(7000);
      await kv.put('k', 'x'.repeat(15_000));
    }),
);

test('each shard ages its own history', async () => {
  const kv = (await startEngine({ storage: 'memory', shards: 2, historyMs: 1 })).client();
  const { revision } = await kv.put('k', 'old');
  await kv.put('k', 'new');
  await expect.poll(() => isKept(kv, revision)).toBe(false);
  expect((await kv.get('k')).text()).toBe('new');
});

test('historyBytes bounds a history that is kept by time, but only if it is given', () => {
  const bytesOf = (options, version = 2) =>
    settingsFor({ ...DEFAULT_STORE_OPTIONS, quotaBytes: 1, ...options }, {}, version).historyBytes;
  expect(bytesOf({ historyMs: 1, historyBytes: 500 })).toBe(500);
  expect(bytesOf({ historyMs: 1 })).toBe(0);
  expect(bytesOf({})).toBeGreaterThan(0);
  expect(bytesOf({ historyMs: 1 }, 1)).toBe(bytesOf({}));
});

test.each([
  [{ autoCompaction: false }, /autoCompaction is false/],
  [{ maxClusterVersion: 1 }, /needs version 2/],
])('historyMs is refused beside %o', (options, message) => {
  expect(() => readOptions({ dataDir: 'data', historyMs: 1000, ...options })).toThrow(message);
});

test('time that two leaders have measured counts once, and the marks stay few', () => {
  const replica = new Replica();
  const age = (elapsedMs, sinceIndex = replica.store.state.ages?.index) => {
    replica.apply({ request: { type: 'put', key: 'k', lease: '0' } });
    replica.apply({ internal: { type: 'ageHistory', sinceIndex, elapsedMs, historyMs: 1000 } });
    replica.reload();
    return replica.store.state.keys.compactRevision;
  };
  age(0);
  const { index } = replica.store.state.ages;
  expect([age(600, index), age(600, index), age(399), age(1)]).toEqual([0, 0, 0, 2]);
  for (let count = 0; count < 150; count++) age(10);
  expect(replica.store.state.ages.marks).toHaveLength(10);
});

test.each([
  [{ historyBytes: 1000 }, 'raise historyBytes'],
  [{ historyMs: 1 }, 'raise historyMs'],
])(
  'with %o, a read or a watch that is too late has the setting logged',
  async (options, advice) => {
    const tooLate = [
      (kv) => kv.get('k', { revision: 2 }),
      (kv) => kv.watch('k', { fromRevision: 2 }),
    ];
    for (const call of tooLate) {
      const logger = recordingLogger();
      const engine = await startEngine({ storage: 'memory', logger, ...options });
      const kv = engine.client();
      for (let count = 0; count < 10; count++) await kv.put('k', '');
      await expect.poll(async () => (await kv.cluster.status()).compactRevision).toBeGreaterThan(2);
      expect(await failureOf(kv.compact(2))).toBe('COMPACTED');
      expect(logger.text()).not.toContain(advice);
      for (const _ of 'ab') expect(await failureOf(call(kv))).toBe('COMPACTED');
      expect(logger.text().split(advice)).toHaveLength(2);
    }
  },
);

test("a client's own compaction is not put down to a setting", async () => {
  const logger = recordingLogger();
  const kv = (await startEngine({ storage: 'memory', logger, historyBytes: 1000 })).client();
  for (let count = 0; count < 10; count++) await kv.put('k', '');
  await kv.compact(11);
  expect(await isKept(kv, 2)).toBe(false);
  expect(logger.text()).not.toContain('automatic compaction');
});
