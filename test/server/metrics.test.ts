import { readFile } from 'node:fs/promises';
import { register } from 'prom-client';
import { expect, test } from 'vitest';
import { RaftNode } from '../../src/framework/raft-node/index.ts';
import { CallCounts } from '../../src/kv/serving/call-counts.ts';
import { http } from '../support/http.ts';
import { startCluster, startEngine, untilTestEnds } from '../support/scratch.ts';

function samplesOf(text) {
  const lines = text.split('\n').filter((line) => /^[^#]/.test(line));
  for (const line of lines) expect(line).toMatch(/^keelson_[a-z_]+(\{.+\})? [\d.e-]+$/);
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

test('the manual lists every metric, and no other', async () => {
  const engine = await startEngine({ storage: 'memory' });
  const manual = await readFile(new URL('../../docs/observability.md', import.meta.url), 'utf8');
  const rows = manual.split('\n').filter((line) => line.startsWith('| `keelson_'));
  const names = (text) => [...new Set(text.match(/keelson_\w+/g))].sort();
  expect(names(rows.join())).toEqual(names(await engine.metrics()));
});

test('the leader reports a member that has stopped, and how far behind it is', async () => {
  const cluster = await startCluster();
  const first = await cluster.leader();
  await first.stop();
  const leader = await cluster.leader();
  await leader.client().put('a', '1');
  const sample = async (name) =>
    samplesOf(await (await cluster.leader()).metrics())[`${name}{member="${first.id}"}`];
  await expect.poll(() => sample('keelson_member_reachable')).toBe(0);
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
