// A node that is frozen, or cut off with no reset, leaves its connections open and says nothing.
import { expect, test } from 'vitest';
import { story } from '../kv/story.ts';

const freeze = (cluster, id) => cluster.machine(id).process.clock.pause();
const nodeOf = async (kv) => (await kv.cluster.status()).id;

test.each([
  ['its own', { timeoutMs: 600 }, {}],
  ["a call's", {}, { timeoutMs: 600 }],
])('a client leaves a silent node within %s deadline', (_, clientOptions, callOptions) =>
  story({}, async ({ cluster, remote, followers, sleep }) => {
    const kv = remote({ nodes: followers(), ...clientOptions });
    await sleep(100);
    freeze(cluster, await nodeOf(kv));
    await expect(kv.put('k', 'v', callOptions)).resolves.toHaveProperty('revision');
  }),
);

test('a short session and its lock outlive a leader that freezes', () =>
  story({}, async ({ cluster, remote, sleep }) => {
    const kv = remote({ sessionTtlMs: 3000 });
    const lock = await kv.lock('job');
    freeze(cluster, cluster.leader);
    await sleep(10_000);
    expect(lock.signal.aborted).toBe(false);
  }));

test('a watcher with no deadline leaves a silent node too', () =>
  story({}, async ({ cluster, remote, followers, embedded }) => {
    const kv = remote({ nodes: followers() });
    const watcher = await kv.watch('k');
    freeze(cluster, await nodeOf(kv));
    const startMs = cluster.nowMs;
    await embedded(cluster.leader).put('k', 'v');
    await watcher.next();
    expect(cluster.nowMs - startMs).toBeLessThan(2000);
  }));

test('with no other node to go to, a client waits out a pause and loses no call', () =>
  story({}, async ({ cluster, remote, followers, sleep }) => {
    const [id] = followers();
    const kv = remote({ nodes: [id], sessionTtlMs: 5000 });
    await kv.session();
    const calls = async () =>
      (await kv.cluster.status()).calls.find(({ operation }) => operation === 'scan').count;
    freeze(cluster, id);
    const reading = kv.count({ prefix: '' }, { consistency: 'eventual' });
    await sleep(1500);
    cluster.machine(id).process.clock.resume();
    expect([await reading, await calls()]).toEqual([1, 1]);
  }));

test.each([
  [300, 'stays with a leader that the others still follow', true],
  [200, 'does not', false],
])('with %i calls waiting, a client %s', (count, _, stays) =>
  // The pause is too short for an election.
  story({ electionTimeoutMs: 2000 }, async ({ cluster, remote, sleep }) => {
    const [kv, { leader }] = [remote({ timeoutMs: 2400 }), cluster];
    while ((await nodeOf(kv)) !== leader) await sleep(10);
    const { lastIndex } = await kv.cluster.status();
    freeze(cluster, leader);
    const puts = Promise.all(Array.from({ length: count }, () => kv.put('k', '')));
    await sleep(1500);
    cluster.machine(leader).process.clock.resume();
    await puts;
    await sleep(100);
    const entries = (await kv.cluster.status()).lastIndex - lastIndex;
    expect(Math.round(entries / count)).toBe(stays ? 1 : 2);
  }),
);

test('a client with a backlog leaves a frozen leader once that is replaced', () =>
  story({}, async ({ cluster, remote, sleep }) => {
    const kv = remote({ timeoutMs: 2400 });
    while ((await nodeOf(kv)) !== cluster.leader) await sleep(10);
    freeze(cluster, cluster.leader);
    await Promise.all(Array.from({ length: 300 }, () => kv.put('k', '')));
    expect(await kv.get('k')).toMatchObject({ version: 300 });
  }));

test('a close ends a refresh that no node answers', () =>
  story({}, async ({ cluster, remote }) => {
    const kv = remote();
    freeze(cluster, 3);
    const refresh = kv.refresh(cluster.machine(3).clientAddress, { timeoutMs: 60_000 });
    await kv.close();
    await expect(refresh).rejects.toMatchObject({ code: 'CLOSED' });
  }));

test.each(['leader', 'any'])(
  'a client that reads from %s finds a leader whose host lost power while nobody led',
  (readFrom) =>
    story({}, async ({ cluster, remote, restart, sleep }) => {
      const kv = remote({ readFrom });
      await kv.put('k', 'before');
      cluster.partition([1], [2], [3]);
      await sleep(3000);
      const stranded = await nodeOf(kv);
      await restart(...[1, 2, 3].filter((id) => id !== stranded));
      cluster.heal();
      cluster.partition([stranded]);
      await expect(kv.put('k', 'after')).resolves.toHaveProperty('revision');
    }),
);
