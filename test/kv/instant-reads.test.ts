// In a burst of embedded gets, most are served within the call. They must keep every rule of the others.
import { expect, test } from 'vitest';
import { story } from './story.ts';

const BURST = 200;

/** The different outcomes of many gets that are made at once. */
async function outcomesOf(kv, key, options) {
  const outcomes = await Promise.allSettled(
    Array.from({ length: BURST }, () => kv.get(key, options)),
  );
  return [...new Set(outcomes.map(({ value, reason }) => reason?.code ?? value?.text()))];
}

test.each([
  ['eventual', {}],
  ['lease', {}],
  ['lease', { keysOnDisk: true }],
])('%s gets with %o find each value, are counted, and own their bytes', (consistency, place) =>
  story(place, async ({ cluster, embedded }) => {
    const kv = embedded(cluster.leader);
    const values = { empty: '', small: 'é'.repeat(100), large: 'x'.repeat(10_000) };
    for (const [key, value] of Object.entries(values)) {
      await kv.put(key, value);
      expect(await outcomesOf(kv, key, { consistency })).toEqual([value]);
      (await kv.get(key, { consistency })).value.fill(0);
      expect(await outcomesOf(kv, key, { consistency })).toEqual([value]);
    }
    expect(await outcomesOf(kv, 'absent', { consistency })).toEqual([undefined]);
    const { calls } = await kv.cluster.status();
    expect(calls.find(({ operation }) => operation === 'get').count).toBe(7 * BURST + 3);
  }),
);

test('a burst of gets is refused for whatever a single one is', () =>
  story({}, async ({ cluster, embedded }) => {
    const kv = embedded(cluster.leader);
    const eventual = { consistency: 'eventual' };
    const { revision } = await kv.put('k', 'old');
    await kv.put('k', 'new');
    expect(await outcomesOf(kv, 'k', { ...eventual, revision })).toEqual(['old']);
    expect(await outcomesOf(kv, 'k'.repeat(10_000), eventual)).toEqual(['INVALID_REQUEST']);
    expect(await outcomesOf(kv, 'k', { ...eventual, signal: AbortSignal.abort() })).toEqual([
      'ABORTED',
    ]);
    await kv.close();
    expect(await outcomesOf(kv, 'k', eventual)).toEqual(['CLOSED']);
  }));

test('a burst of gets cannot choose a level that the node does not allow', () =>
  story({ allowConsistencyOverride: false }, async ({ cluster, embedded }) => {
    const outcomes = await outcomesOf(embedded(cluster.leader), 'k', { consistency: 'eventual' });
    expect(outcomes).toEqual(['INVALID_REQUEST']);
  }));

test('a burst of lease gets never finds a key past its deadline', () =>
  story(
    { deadlineIndex: () => ({ set() {}, delete() {}, due: () => [] }) },
    async ({ cluster, embedded, sleep }) => {
      const kv = embedded(cluster.leader);
      const lease = { consistency: 'lease' };
      await kv.put('k', 'v', { ttlMs: 1000 });
      expect(await outcomesOf(kv, 'k', lease)).toEqual(['v']);
      await sleep(1100);
      expect(await outcomesOf(kv, 'k', lease)).toEqual([undefined]);
    },
  ));
