import { readFile } from 'node:fs/promises';
import { connect } from 'node:http2';
import { register } from 'prom-client';
import { expect, test } from 'vitest';
import { Engine as BuiltEngine } from '../../dist/index.js';
import { GroupHost } from '../../src/framework/group-host/index.ts';
import { RaftNode } from '../../src/framework/raft-node/index.ts';
import { CallCounts } from '../../src/kv/serving/call-counts.ts';
import { base64, duplex, startNode } from '../api/etcd/support.ts';
import { fastForward, quickCluster, useFastForward } from '../support/fast-forward.ts';
import { http, statusOf } from '../support/http.ts';
import { scratchAddress, startEngine, untilTestEnds } from '../support/scratch.ts';

useFastForward();

function samplesOf(text) {
  const lines = text.split('\n').filter((line) => /^[^#]/.test(line));
  expect(lines.filter((line) => !/^[a-z_]+(\{.+\})? [\d.e+-]+$/.test(line))).toEqual([]);
  return Object.fromEntries(lines.map((line) => line.split(' ')).map(([k, v]) => [k, Number(v)]));
}

test('an engine counts its calls and keys, over HTTP as in code', async () => {
  const engine = await startEngine({ storage: 'memory', listenClient: '127.0.0.1:0' });
  await engine.waitReady();
  const client = engine.client();
  await client.put('a', '1');
  await client.put('b', '2');
  await client.get('a', { revision: 99 }).catch(() => {});

  const { text, headers } = await http(engine.clientAddress, '/metrics');
  expect(headers['content-type']).toContain('version=0.0.4');
  for (const metrics of [text, await engine.metrics()]) {
    expect(samplesOf(metrics)).toMatchObject({
      keelson_is_leader: 1,
      keelson_leader_changes_total: 1,
      keelson_keys: 2,
      'keelson_calls_total{operation="put"}': 2,
      'keelson_call_failures_total{operation="get"}': 1,
      'keelson_call_duration_seconds_bucket{operation="put",le="+Inf"}': 2,
      'keelson_call_duration_seconds_count{operation="put"}': 2,
    });
  }
  expect(register.getMetricsAsArray()).toEqual([]);
  await engine.stop();
  expect(samplesOf(await engine.metrics())).toMatchObject({ keelson_has_leader: 0 });
});

test('a host of groups tells of their state, in as many series for many as for one', async () => {
  const stateMachine = () => ({ apply() {}, snapshot: () => Buffer.of(), restore() {} });
  const host = untilTestEnds(await GroupHost.start({ storage: 'memory', stateMachine }));
  const create = async (name) => (await host.createGroup(name)).propose(null);
  await create('first');
  const few = samplesOf(await host.metrics());
  await Promise.all(Array.from({ length: 99 }, (_, at) => create(`group-${at}`)));
  const many = samplesOf(await host.metrics());
  expect(Object.keys(many)).toEqual(Object.keys(few));
  expect(many).toMatchObject({
    keelson_groups: 100,
    keelson_groups_led: 100,
    'keelson_group_replicas{role="leader"}': 100,
    keelson_groups_leaderless: 0,
    keelson_groups_degraded: 0,
  });
  expect(many.keelson_group_log_entries).toBeGreaterThanOrEqual(300);
});

test('shards that have lost a voter, or their leader, are counted', async () => {
  const cluster = await quickCluster({ engine: { shards: 3 } });
  const [first, second, third] = cluster.engines;
  await fastForward(
    Promise.all(cluster.engines.map((engine) => engine.waitReady({ timeoutMs: 20_000 }))),
  );
  const of = async (engine, name) => samplesOf(await engine.metrics())[`keelson_groups_${name}`];
  await third.stop();
  await fastForward(
    expect.poll(async () => (await of(first, 'degraded')) + (await of(second, 'degraded'))).toBe(3),
  );
  await fastForward(second.stop());
  await fastForward(expect.poll(() => of(first, 'leaderless')).toBe(3));
});

test('the manual lists every metric, and no other', async () => {
  const { address } = await startNode({ etcdMetrics: true, keysOnDisk: true });
  const manual = await readFile(new URL('../../docs/observability.md', import.meta.url), 'utf8');
  const listed = manual.match(/^\| `(?:keelson|process|etcd|grpc)_[^|]*/gm).join();
  const sharded = await startEngine({ storage: 'memory', shards: 1 });
  const text = (await http(address, '/metrics')).text + (await sharded.metrics());
  expect([...new Set(listed.match(/\b(?:keelson|process|etcd|grpc_server)_\w+/g))].sort()).toEqual(
    [...new Set(text.match(/(?<=^# TYPE )\w+/gm))].sort(),
  );
});

test('each port tells of the whole process, from any thread, and a host’s own output gets no name twice', async () => {
  const startedAt = Date.now() / 1000 - process.uptime();
  const cpuBefore = process.cpuUsage().user / 1e6;
  const scrapes = [];
  for (const thread of ['main', 'worker']) {
    const listenMetrics = await scratchAddress();
    const engine = untilTestEnds(
      await BuiltEngine.start({ storage: 'memory', listenMetrics, thread }),
    );
    scrapes.push(samplesOf((await http(listenMetrics, '/metrics')).text));
    expect(await engine.metrics()).not.toMatch(/^(?!keelson_|#|$)/m);
    await expect.poll(() => statusOf(listenMetrics, '/readyz')).toBe(200);
    await engine.stop();
    await expect(http(listenMetrics, '/livez')).rejects.toThrow('ECONNREFUSED');
  }
  for (const samples of scrapes) {
    expect(samples.process_start_time_seconds).toBeCloseTo(startedAt, 0);
    expect(samples.process_cpu_user_seconds_total).toBeGreaterThan(cpuBefore);
    expect(samples.process_resident_memory_bytes).toBeGreaterThan(
      samples.keelson_process_heap_bytes,
    );
  }
  expect(scrapes[1].process_start_time_seconds).toBe(scrapes[0].process_start_time_seconds);
});

test('with etcdMetrics, calls are counted by their status, and the disk is timed', async () => {
  const { engine, wire } = await startNode({
    etcdMetrics: true,
    keysOnDisk: true,
    snapshotAfterBytes: 1,
  });
  await wire.call('KV/Put', { key: base64('a') });
  await wire.post('kv/put', { key: base64('b') });
  await wire.call('KV/Put', { key: base64('c'), lease: 7 });
  await wire.call('KV/Range', { key: base64('a'), revision: 99 });
  const watch = duplex(wire, 'Watch/Watch');
  await watch.ask({ create_request: { key: base64('a') } });
  watch.stream.cancel();
  const of = (method, service, type) =>
    `grpc_method="${method}",grpc_service="etcdserverpb.${service}",grpc_type="${type}"}`;
  const [put, range] = [of('Put', 'KV', 'unary'), of('Range', 'KV', 'unary')];
  const read = async () => samplesOf(await engine.metrics());
  await expect.poll(read).toMatchObject({
    [`grpc_server_started_total{${put}`]: 3,
    [`grpc_server_handled_total{grpc_code="OK",${put}`]: 2,
    [`grpc_server_handled_total{grpc_code="NotFound",${put}`]: 1,
    [`grpc_server_handled_total{grpc_code="OutOfRange",${range}`]: 1,
    [`grpc_server_handled_total{grpc_code="Canceled",${of('Watch', 'Watch', 'bidi_stream')}`]: 1,
    [`grpc_server_started_total{${of('Snapshot', 'Maintenance', 'server_stream')}`]: 0,
    [`grpc_server_handling_seconds_count{${put}`]: 3,
    etcd_server_has_leader: 1,
    etcd_server_proposals_pending: 0,
    etcd_server_proposals_failed_total: 0,
    etcd_debugging_mvcc_keys_total: 2,
  });
  await expect
    .poll(async () => (await read()).etcd_disk_backend_commit_duration_seconds_count)
    .toBeGreaterThan(0);
  await engine.stop();
  const samples = await read();
  expect(samples.etcd_disk_wal_fsync_duration_seconds_count).toBe(
    samples.keelson_log_flushes_total,
  );
  expect(samples.etcd_disk_wal_fsync_duration_seconds_sum).toBeGreaterThan(0);
  expect(samples).toMatchObject({
    etcd_server_has_leader: 0,
    etcd_mvcc_db_total_size_in_bytes: samples.keelson_data_bytes,
  });
  expect(register.getMetricsAsArray()).toEqual([]);
});

test('with etcdMetrics, a leader times its peers, and counts what it cannot send or commit', async () => {
  const members = { 1: await scratchAddress(), 2: await scratchAddress() };
  const engines = await Promise.all(
    [1, 2].map((id) => startEngine({ storage: 'memory', id, members, etcdMetrics: true })),
  );
  const { id } = await fastForward(engines[0].waitReady({ timeoutMs: 60_000 }));
  const [leader, follower] = id === 1 ? engines : engines.toReversed();
  const sample = (name) => async () => samplesOf(await leader.metrics())[name];
  const to = `{To="${follower.id}"}`;
  await fastForward(
    expect.poll(sample(`etcd_network_peer_round_trip_time_seconds_count${to}`)).toBeGreaterThan(1),
  );
  const counts = [
    `etcd_network_peer_sent_failures_total${to}`,
    'etcd_server_proposals_failed_total',
  ].map(sample);
  const before = await Promise.all(counts.map((count) => count()));

  await follower.stop();
  await expect(leader.client().put('a', '1', { timeoutMs: 50 })).rejects.toThrow();
  for (const [at, count] of counts.entries())
    await fastForward(expect.poll(count).toBeGreaterThan(before[at]));
});

test('with etcdMetrics, a call whose time runs out is counted as that', async () => {
  const members = { 1: await scratchAddress(), 2: await scratchAddress() };
  const options = { id: 1, members, etcdMetrics: true, listenClient: '127.0.0.1:0' };
  const engine = await startEngine({ storage: 'memory', ...options });
  // A gRPC library would cancel the call itself, just ahead of the server.
  const session = untilTestEnds(connect(`http://${engine.clientAddress}`).on('error', () => {}));
  const headers = { ':method': 'POST', 'content-type': 'application/grpc', 'grpc-timeout': '100m' };
  const putOfKeyA = Buffer.from('00000000030a0161', 'hex');
  session
    .request({ ...headers, ':path': '/etcdserverpb.KV/Put' })
    .resume()
    .end(putOfKeyA);
  await expect
    .poll(() => engine.metrics())
    .toMatch(/^grpc_server_handled_total\{grpc_code="DeadlineExceeded",grpc_method="Put".* 1$/m);
});

test('the leader reports a member that has stopped, and how far behind it is', async () => {
  const cluster = await quickCluster();
  const first = await cluster.leader();
  await first.stop();
  const leader = await cluster.leader();
  await leader.client().put('a', '1');
  const sample = async (name) =>
    samplesOf(await (await cluster.leader()).metrics())[`${name}{member="${first.id}"}`];
  await fastForward(expect.poll(() => sample('keelson_member_reachable')).toBe(0));
  expect(await sample('keelson_member_lag_entries')).toBeGreaterThan(0);
});

test('a node with a state machine of its own has the metrics of Raft, and none of the store', async () => {
  const stateMachine = { apply() {}, snapshot: () => new Uint8Array(), restore() {} };
  const node = untilTestEnds(await RaftNode.start({ storage: 'memory', stateMachine }));
  await node.propose({});
  const samples = samplesOf(await node.metrics());
  expect(samples.keelson_applied_index).toBe(node.status().appliedIndex);
  expect(samples).not.toHaveProperty('keelson_keys');
});

test.each([
  { gapMs: 5, timed: 1007 },
  { gapMs: 0.01, timed: 21 },
])('of calls $gapMs ms apart, $timed are timed and all are accounted for', ({ gapMs, timed }) => {
  let [startMs, readings] = [0, 0];
  const counts = new CallCounts({ monotonicMs: () => startMs + 3 * (readings++ % 2) });
  for (let call = 0; call < 1007; call++, startMs += gapMs) {
    counts.count('put', { resolve() {} }).resolve({ type: 'put' });
  }
  const [{ buckets, totalMs }] = counts.latencies;
  expect(readings / 2).toBe(timed);
  expect(buckets[5]).toBeGreaterThan(1007 - 64);
  expect(totalMs).toBeCloseTo(3 * buckets[5]);
});
