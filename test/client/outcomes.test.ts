// A write that fails with any code but OUTCOME_UNKNOWN did not happen, and may be made again.
import { expect, test } from 'vitest';
import { story } from '../kv/story.ts';
import { keyIn, shardedStory } from '../shard/stage.ts';
import { failureOf } from './ways.ts';

const ALL = { prefix: '' };

test('a deleteRange that some shards have done is of unknown outcome', () =>
  shardedStory({}, async ({ cluster, embedded, sleep }) => {
    const kv = embedded(1);
    for (const shard of [1, 3]) await kv.put(keyIn(shard), '');
    cluster.crash(3);
    await sleep(5000);
    const remove = () => failureOf(kv.deleteRange(ALL, { timeoutMs: 1000 }));
    expect(await remove()).toBe('OUTCOME_UNKNOWN');
    expect(await kv.get(keyIn(1))).toBeUndefined();
    expect(await remove()).toBe('CLUSTER_UNAVAILABLE');
  }));

test.each([
  ['has aborted', { signal: AbortSignal.abort() }],
  ['is not valid', { timeoutMs: 0 }],
])('a release goes on though its wait %s, and says so', (_, wait) =>
  story({}, async ({ embedded, until }) => {
    const kv = embedded(1);
    for (const held of [await kv.lock('job'), await kv.semaphore('s', { permits: 1 }).acquire()])
      expect(await failureOf(held.release(wait))).toBe('OUTCOME_UNKNOWN');
    await until(async () => (await kv.count(ALL)) === 1);
  }),
);

test('a permit or a job whose end was refused can be ended again', () =>
  story({}, async ({ embedded, until }) => {
    const kv = embedded(1);
    await until(async () => (await kv.cluster.status()).clusterVersion === 2);
    await kv.queue('q').push('');
    const permit = await kv.semaphore('s', { permits: 1 }).acquire();
    const job = await kv.queue('q').take();
    await kv.cluster.changeAlarm({ kind: 'corrupt', member: '1' }, false);
    expect(await failureOf(permit.release())).toBe('CORRUPT_ALARM');
    expect(await failureOf(job.retry())).toBe('CORRUPT_ALARM');

    await kv.cluster.clearAlarms();
    await permit.release();
    expect(await kv.semaphore('s', { permits: 1 }).tryAcquire()).toBeDefined();
    expect(await job.done()).toBe(true);
  }));

test('a call that is given a controller for its signal is refused before it is sent', () =>
  story({}, async ({ embedded }) => {
    const [kv, options] = [embedded(1), { signal: new AbortController() }];
    const calls = [kv.put('k', '', options), kv.lock('k', options), kv.mirror('k', options)];
    expect(await Promise.all(calls.map(failureOf))).toEqual(calls.map(() => 'INVALID_REQUEST'));
    await kv.put('later', '');
    expect(await kv.get('k')).toBeUndefined();
  }));
