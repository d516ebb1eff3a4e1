import { expect, test } from 'vitest';
import { failureOf, take, told } from '../client/ways.ts';
import { clientOf, KEY_PLACES, SHORT_LOG, story } from './story.ts';

const upTo = (count) => Array.from({ length: count }, (_, at) => at + 1);
const versionsOf = (events) => events.map(({ entry }) => entry.version);

test.each(['embedded', 'remote'])(
  'a watcher, %s, sees each write once across changes of leader',
  (way) =>
    story({}, async (stage) => {
      const reading = take(await clientOf(way, stage).watch('k', { bufferEvents: 3 }), 80);
      const writer = stage.remote();
      for (let round = 0; round < 4; round++) {
        const writes = upTo(20).map((turn) =>
          stage.sleep(50 * turn).then(() => writer.put('k', '')),
        );
        await stage.sleep(300);
        await (way === 'remote' && round % 2
          ? stage.restart(stage.cluster.leader)
          : stage.depose());
        await Promise.all(writes);
      }
      expect(versionsOf(await reading)).toEqual(upTo(80));
    }),
);

test.each(KEY_PLACES)(
  'automatic compaction fails a slow watcher, and spares a quick one and an idle one, with keys %s',
  (_, place) =>
    story({ historyBytes: 4000, ...place }, async ({ remote, statusOf }) => {
      const kv = remote();
      const [slow, idle] = [await kv.watch('k', { bufferEvents: 1 }), await kv.watch('quiet')];
      const quick = take(await kv.watch('k'), 100);
      for (const _ of upTo(100)) await kv.put('k', '');
      await kv.put('quiet', '1');
      expect(versionsOf(await quick)).toEqual(upTo(100));
      expect((await take(idle, 1)).map(told)).toEqual(['put quiet 1']);
      expect(versionsOf(await take(slow, 1))).toEqual([1]);
      expect(await failureOf(slow.next())).toBe('COMPACTED');
      const compacted = await Promise.all(
        [1, 2, 3].map(async (id) => (await statusOf(id)).compactRevision),
      );
      expect(compacted).toEqual(Array(3).fill(compacted[0]));
    }),
);

test.each([
  ['replays what it missed', {}, upTo(10)],
  ['replays it with keys on disk', { keysOnDisk: true }, upTo(10)],
  ['fails if the history is gone', { historyBytes: 2000 }, 'COMPACTED'],
])('a watcher whose node catches up by snapshot %s', (_, options, expected) =>
  story({ ...SHORT_LOG, ...options }, async ({ cluster, embedded, followers, bySnapshot }) => {
    const [behind] = followers();
    const watcher = await embedded(behind).watch('k');
    const reading = take(watcher, 10).then(versionsOf, ({ code }) => code);
    await bySnapshot(behind, async () => {
      const writer = embedded(cluster.leader);
      for (const _ of upTo(10)) await writer.put('k', '');
      return writer;
    });
    expect(await reading).toEqual(expected);
  }),
);

test('progress comes on a quiet key, and never ahead of an event', () =>
  story({}, async ({ remote, sleep }) => {
    const kv = remote();
    const watcher = await kv.watch('k', { progressMs: 10, bufferEvents: 2 });
    const written = [];
    const writing = (async () => {
      for (const round of upTo(30)) {
        written.push((await kv.put('k', '')).revision);
        await kv.put('other', '');
        await sleep(round % 3 ? 0 : 400);
      }
    })();
    const items = [];
    for await (const item of watcher) {
      items.push(item);
      if (written.length === 30 && item.revision > written[29]) break;
      await sleep(70);
    }
    await writing;
    const revisions = items.map(({ revision }) => revision);
    expect(revisions).toEqual(revisions.toSorted((a, b) => a - b));
    const puts = items.filter(({ type }) => type === 'put');
    expect(puts.map(({ revision }) => revision)).toEqual(written);
    expect(items.at(-1)).toEqual({ type: 'progress', revision: written[29] + 1 });
  }));

test('progress comes on a quiet tree whose neighbours are busy', () =>
  story({}, async ({ remote, sleep }) => {
    const kv = remote();
    const watcher = await kv.watch({ tree: '/a' }, { progressMs: 500 });
    let notice;
    void watcher.next().then(({ value }) => {
      notice = value;
    });
    for (const _ of upTo(30)) await kv.put('/a-b', '').then(() => sleep(100));
    expect(notice).toMatchObject({ type: 'progress' });
  }));

test('progress does not step back when the watcher moves to a node that lags', () =>
  story({}, async ({ cluster, remote, followers }) => {
    const [current, lagging] = followers();
    const kv = remote({ nodes: [current] });
    cluster.network.intercept(({ to, message }) =>
      to === lagging && message.type === 'append' ? 'drop' : undefined,
    );
    const watcher = await kv.watch('k', { progressMs: 100 });
    const { revision } = await kv.put('k', '');
    await kv.refresh([cluster.machine(lagging).clientAddress]);
    expect((await take(watcher, 4)).map((item) => item.revision)).toEqual(Array(4).fill(revision));
  }));

test.each([true, false])('a watcher leaves a node that is in a minority (it leads: %s)', (leads) =>
  story({}, async ({ cluster, remote, embedded, followers }) => {
    const first = leads ? cluster.leader : followers()[0];
    const others = [1, 2, 3].filter((id) => id !== first);
    const kv = remote({ nodes: [first, ...others] });
    const watcher = await kv.watch('k');
    expect(await kv.cluster.status()).toMatchObject({ id: first });
    cluster.partition([first]);
    await embedded(others[0]).put('k', '1');
    expect((await take(watcher, 1)).map(told)).toEqual(['put k 1']);
  }),
);

test('a watcher that is still reading the present state outlasts an outage', () =>
  story({}, async ({ cluster, remote, sleep }) => {
    const kv = remote({ timeoutMs: 2000 });
    for (const key of 'abcdef') await kv.put(`big/${key}`, 'x'.repeat(300_000));
    const watcher = await kv.watch({ prefix: 'big/' }, { initial: true, bufferEvents: 1 });
    cluster.partition([1], [2]);
    const reading = take(watcher, 6).catch((error) => error);
    await sleep(5000);
    cluster.heal();
    expect(await reading).toMatchObject([...'abcdef'].map((key) => ({ key: `big/${key}` })));
  }));

test('a connection that drops frees its watchers', () =>
  story({}, async ({ cluster, remote, statusOf, sleep }) => {
    const kv = remote({ nodes: [1] });
    await Promise.all([kv.watch('a'), kv.watch({ prefix: 'b' })]);
    await sleep(10);
    expect(await statusOf(1)).toMatchObject({ watcherCount: 2 });
    kv.clock.kill();
    cluster.world.pipes.reset(cluster.machine(1).clientAddress);
    await sleep(10);
    expect(await statusOf(1)).toMatchObject({ watcherCount: 0 });
  }));
