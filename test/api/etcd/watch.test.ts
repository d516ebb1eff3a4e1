import { expect, test } from 'vitest';
import { take } from '../../client/ways.ts';
import { fastForward, quickCluster, useFastForward } from '../../support/fast-forward.ts';
import { useQuickScrypt } from '../../support/quick-scrypt.ts';
import { recordingLogger } from '../../support/recording-logger.ts';
import { base64, duplex, enableAuth, startNode, wireTo } from './support.ts';

useFastForward();
useQuickScrypt();

const EVERYTHING = { key: base64('\0'), range_end: base64('\0') };
const PROGRESS = { progress_request: {} };
const revisionsIn = ({ events = [] }) => events.map(({ kv }) => Number(kv.mod_revision));

async function watching(wire, create_request, headers) {
  const watch = duplex(wire, 'Watch/Watch', headers);
  const { created, canceled } = await watch.ask({ create_request });
  expect([created, canceled]).toEqual([true, undefined]);
  return watch;
}

test('ids are assigned around the chosen ones, which stay exact', async () => {
  const watch = duplex((await startNode()).wire, 'Watch/Watch');
  const chosen = ['0', '1', '0', '9223372036854775807', '1'];
  for (const watch_id of chosen)
    watch.stream.write({ create_request: { ...EVERYTHING, watch_id } });
  const ids = [];
  for (const _ of chosen) ids.push((await watch.next()).watch_id ?? '0');
  expect(ids).toEqual(['0', '1', '2', '9223372036854775807', '-1']);
  expect(await watch.ask({ cancel_request: { watch_id: '2' } })).toMatchObject({
    watch_id: '2',
    canceled: true,
  });
});

test('a revision comes whole, though the store hands it over in batches', async () => {
  const { kv, wire } = await startNode({ watchBatchBytes: 1024 });
  const watch = await watching(wire, EVERYTHING);
  await kv.txn({
    do: Array.from({ length: 20 }, (_, at) => ({ put: `k${at}`, value: 'x'.repeat(500) })),
  });
  expect(revisionsIn(await watch.next())).toEqual(Array(20).fill(2));
});

test('a large revision comes in fragments to a watch that asks for them', async () => {
  const { kv, wire } = await startNode({ maxRequestBytes: 15_000 });
  for (const key of ['a', 'b', 'c']) await kv.put(key, 'x'.repeat(10_000));
  const watch = await watching(wire, { ...EVERYTHING, prev_kv: true, fragment: true });
  await wire.call('KV/DeleteRange', EVERYTHING);
  const pieces = [await watch.next(), await watch.next(), await watch.next()];
  expect(pieces.map(({ events, fragment }) => [events.length, fragment])).toEqual([
    [1, true],
    [1, true],
    [1, undefined],
  ]);
});

test('a progress notice follows every event up to it and no later one', async () => {
  const { kv, wire } = await startNode({ watchBatchBytes: 1024 });
  const write = (count) =>
    Promise.all(Array.from({ length: count }, () => kv.put('k', 'x'.repeat(300))));
  await write(300);
  const watch = await watching(wire, { ...EVERYTHING, start_revision: 2 });
  let last = 1;
  for (let round = 0; round < 10; round++) {
    const writing = write(30);
    let reply = await watch.ask(PROGRESS);
    for (; reply.events; reply = await watch.next())
      for (const revision of revisionsIn(reply)) expect(revision).toBe(++last);
    expect([reply.watch_id, Number(reply.header.revision)]).toEqual(['-1', last]);
    await writing;
  }
});

test('a quiet watch outlives a compaction, and is told how far the store has come', async () => {
  const { kv, wire } = await startNode({ watchProgressIntervalMs: 50 });
  const watch = await watching(wire, { key: base64('quiet') });
  const notified = await watching(wire, { key: base64('quiet'), progress_notify: true });
  for (const value of ['1', '2', '3']) await kv.put('busy', value);
  await wire.call('KV/Compact', { revision: 4 });
  expect(await watch.ask(PROGRESS)).toMatchObject({ watch_id: '-1', header: { revision: '4' } });
  await expect.poll(notified.next).toEqual({ header: expect.objectContaining({ revision: '4' }) });
  await kv.put('quiet', 'at last');
  expect(revisionsIn(await watch.next())).toEqual([5]);
});

test('a watch whose filter drops every event is still told of progress', async () => {
  const { kv, wire } = await startNode({ watchProgressIntervalMs: 20 });
  const watch = await watching(wire, { ...EVERYTHING, progress_notify: true, filters: [0] });
  const heard = [];
  watch.stream.on('data', (reply) => heard.push(reply));
  for (let count = 0; count < 2000 && heard.length === 0; count++) await kv.put('k', '');
  expect(heard[0]).toEqual({ header: expect.anything() });
});

test('no notice takes a watch back before its start, and the others still get theirs', async () => {
  const { kv, wire } = await startNode({ watchProgressIntervalMs: 1 });
  const future = { key: base64('quiet'), start_revision: 4, progress_notify: true, watch_id: 7 };
  const watch = await watching(wire, future);
  watch.stream.write(PROGRESS);
  expect(await watch.ask({ create_request: { key: base64('quiet'), watch_id: 8 } })).toMatchObject({
    created: true,
  });
  await kv.put('busy', '');
  expect(await watch.ask(PROGRESS)).toMatchObject({ watch_id: '8', header: { revision: '2' } });
  await kv.put('busy', '');
  expect(await watch.next()).toMatchObject({ watch_id: '7', header: { revision: '3' } });
});

const put = (key, value) => ({ request_put: { key: base64(key), value: base64(value) } });
const nested = (...success) => ({ request_txn: { success } });
const DELETE_ALL = { request_delete_range: EVERYTHING };
const previousIn = ({ events }) =>
  events.map(({ type = 'put', kv, prev_kv }) =>
    `${type} ${atob(kv.key)} ${prev_kv ? atob(prev_kv.value) : 'none'}`.toLowerCase(),
  );

test.each([
  [
    [put('k', 'new'), DELETE_ALL],
    ['put k old', 'delete k old'],
  ],
  [
    [put('n', 'new'), DELETE_ALL],
    ['put n none', 'delete k old', 'delete n none'],
  ],
  [
    [DELETE_ALL, put('k', 'new')],
    ['delete k old', 'put k none'],
  ],
  [
    [DELETE_ALL, nested(nested(put('k', 'new'))), nested(DELETE_ALL)],
    ['delete k old', 'put k none', 'delete k old'],
  ],
])('prev_kv is what a key held before the transaction: %#', async (success, expected) => {
  const { kv, wire } = await startNode({ watchBatchBytes: 1 });
  await kv.put('k', 'old');
  const live = await watching(wire, { ...EVERYTHING, prev_kv: true });
  await wire.call('KV/Txn', { success });
  expect(previousIn(await live.next())).toEqual(expected);

  await kv.put('k', 'later');
  await kv.compact(3);
  const late = await watching(wire, {
    ...EVERYTHING,
    prev_kv: true,
    start_revision: 3,
    filters: [0],
  });
  expect(previousIn(await late.next())).toEqual(
    expected.filter((each) => each.startsWith('delete')),
  );
});

test("of a key that is put twice, etcd's watchers and ours each get their own kind of previous", async () => {
  const { kv, wire } = await startNode();
  await kv.put('k', 'old');
  const theirs = await watching(wire, { ...EVERYTHING, prev_kv: true });
  const ours = await kv.watch('k', { previous: true });
  await kv.txn({ do: ['k', 'k', 'n', 'n'].map((key) => ({ put: key, value: 'new' })) });
  expect(previousIn(await theirs.next())).toEqual([
    'put k old',
    'put k old',
    'put n none',
    'put n none',
  ]);
  expect((await take(ours, 2)).map(({ previous }) => previous.text())).toEqual(['old', 'new']);
});

test('a watch from a compacted revision learns where the history begins', async () => {
  const { kv, wire } = await startNode();
  for (const value of ['1', '2', '3']) await kv.put('k', value);
  await wire.call('KV/Compact', { revision: 3 });
  const watch = await watching(wire, { ...EVERYTHING, start_revision: 2 });
  expect(await watch.next()).toMatchObject({ canceled: true, compact_revision: '3' });
});

test('a write whose Range is refused for automatic compaction has the setting logged', async () => {
  const logger = recordingLogger();
  const { kv, wire } = await startNode({ historyBytes: 1, logger });
  for (const value of ['1', '2']) await kv.put('k', value);
  const success = [put('n', ''), { request_range: { key: base64('k'), revision: 2 } }];
  expect(await wire.call('KV/Txn', { success })).toMatchObject({ code: 11 });
  expect(logger.text()).toContain('raise historyBytes');
});

test('a reader that stalls gets every event in order once it reads again', async () => {
  const { kv, wire } = await startNode();
  const watch = await watching(wire, EVERYTHING);
  watch.stream.pause();
  for (let count = 0; count < 80; count++) await kv.put(`k${count}`, 'x'.repeat(100_000));
  // With its stream full, the watch asks the store no more, though a round trip gives it the time.
  await wire.post('maintenance/status');
  await expect.poll(async () => (await kv.cluster.status()).watcherCount).toBe(0);
  watch.stream.resume();
  const seen = [];
  while (seen.length < 80) seen.push(...revisionsIn(await watch.next()));
  expect(seen).toEqual(Array.from({ length: 80 }, (_, at) => at + 2));
});

test('a stream that is dropped leaves no watcher behind', async () => {
  const { kv, wire } = await startNode();
  const watcherCount = async () => (await kv.cluster.status()).watcherCount;
  const watch = await watching(wire, EVERYTHING);
  await expect.poll(watcherCount).toBe(1);
  watch.stream.cancel();
  await expect.poll(watcherCount).toBe(0);
});

test('a watch needs a permission, and ends when that is taken away', async () => {
  const { wire } = await startNode();
  const login = await enableAuth(wire);
  const [root, app] = [await login('root'), await login('app')];
  const cancel_reason = 'rpc error: code = PermissionDenied desc = etcdserver: permission denied';
  const watch = await watching(wire, { key: base64('app/a') }, app);
  expect(await watch.ask({ create_request: EVERYTHING })).toMatchObject({
    watch_id: '-1',
    canceled: true,
    cancel_reason,
  });
  await wire.call('Auth/UserRevokeRole', { name: 'app', role: 'app' }, root);
  await wire.call('KV/Put', { key: base64('app/a') }, root);
  expect(await watch.next()).toEqual({ header: expect.anything(), canceled: true, cancel_reason });
});

test('a node that is cut off drops the calls that need a leader, and keeps the others', async () => {
  const cluster = await quickCluster();
  const wire = wireTo(cluster.endpoints[0]);
  const hasleader = { hasleader: 'true' };
  const [strict, patient] = [
    await watching(wire, EVERYTHING, hasleader),
    await watching(wire, EVERYTHING),
  ];
  for (const engine of cluster.engines.slice(1)) await engine.stop({ handOver: false });

  await expect(fastForward(strict.next())).rejects.toMatchObject({
    code: 14,
    details: 'etcdserver: no leader',
  });
  expect(await wire.call('KV/Range', EVERYTHING, hasleader)).toEqual({
    code: 14,
    error: 'etcdserver: no leader',
  });
  expect(await wire.call('KV/Range', { ...EVERYTHING, serializable: true })).toHaveProperty(
    'header.revision',
    '1',
  );
  await cluster.restart(2);
  await fastForward(cluster.engines[1].client({ timeoutMs: 30_000 }).put('k', 'back'));
  expect(revisionsIn(await patient.next())).toEqual([2]);
});

test('a watch is created with no leader, for a caller who has the right', async () => {
  const cluster = await quickCluster();
  const wire = wireTo(cluster.endpoints[0]);
  const login = await enableAuth(wire);
  const [root, app] = [await login('root'), await login('app')];
  const key = base64('app/a');
  await wire.call('KV/Put', { key }, app);
  for (const engine of cluster.engines.slice(1)) await engine.stop({ handOver: false });

  // The node may not have noticed yet that it is alone.
  const fromNow = await fastForward(watching(wire, { key }, app));
  await fastForward(
    expect
      .poll(() => wire.call('KV/Range', { key }, { hasleader: 'true', ...app }))
      .toHaveProperty('error', 'etcdserver: no leader'),
  );
  const fromPast = await watching(wire, { key, start_revision: 1 }, app);
  expect(revisionsIn(await fromPast.next())).toEqual([2]);
  expect(await fromPast.ask(PROGRESS)).toMatchObject({ header: { revision: '2' } });
  for (const headers of [app, {}]) {
    const denied = await duplex(wire, 'Watch/Watch', headers).ask({ create_request: EVERYTHING });
    expect(denied).toMatchObject({ canceled: true, watch_id: '-1' });
  }
  const strict = duplex(wire, 'Watch/Watch', { ...app, hasleader: 'true' });
  await expect(strict.ask({ create_request: { key } })).rejects.toMatchObject({ code: 14 });

  await cluster.restart(2);
  await fastForward(expect.poll(() => wire.call('KV/Put', { key }, root)).toHaveProperty('header'));
  expect(revisionsIn(await fromNow.next())[0]).toBe(3);
});
