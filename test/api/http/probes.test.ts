import { expect, test } from 'vitest';
import { addProbes } from '../../../src/api/http/probes.ts';
import { connect } from '../../../src/client/index.ts';
import { MemoryNetwork } from '../../../src/testing/index.ts';
import { fastForward, quickCluster, useFastForward } from '../../support/fast-forward.ts';
import { http, statusOf } from '../../support/http.ts';
import { scratchAddress, startEngine, untilTestEnds } from '../../support/scratch.ts';

useFastForward();

const probe = (engine) =>
  Promise.all(['/livez', '/readyz', '/leader'].map((path) => statusOf(engine.clientAddress, path)));

test('one port serves gRPC and HTTP', async () => {
  const engine = await startEngine({ storage: 'memory', listenClient: '127.0.0.1:0' });
  const client = untilTestEnds(await connect([engine.clientAddress]));
  await client.put('a', '1');
  await expect.poll(() => probe(engine)).toEqual([200, 200, 200]);
  expect((await client.get('a')).text()).toBe('1');
});

test('the probes tell a leader from a follower, and both from a node with no majority', async () => {
  const cluster = await quickCluster();
  await expect
    .poll(async () => (await Promise.all(cluster.engines.map(probe))).map(String).sort())
    .toEqual(['200,200,200', '200,200,503', '200,200,503']);

  const leader = await cluster.leader();
  for (const engine of cluster.engines) if (engine !== leader) await fastForward(engine.stop());
  expect(await fastForward(probe(leader))).toEqual([200, 503, 503]);
});

test('a sharded node is ready with no leader of group 0, for as long as its shards have one', async () => {
  const network = new MemoryNetwork();
  const members = { 1: 'one:1', 2: 'two:1' };
  const common = { storage: 'memory', shards: 2, members, transport: network.transport };
  const timing = { heartbeatMs: 30, electionTimeoutMs: 150, listenClient: '127.0.0.1:0' };
  const engines = await Promise.all([1, 2].map((id) => startEngine({ id, ...common, ...timing })));
  await fastForward(Promise.all(engines.map((engine) => engine.waitReady({ timeoutMs: 20_000 }))));

  network.intercept(({ group, message }) =>
    group === 0 && message.type !== 'hostBeat' ? 'drop' : undefined,
  );
  await fastForward(
    expect.poll(() => engines.map(({ leader }) => leader)).toEqual([undefined, undefined]),
  );
  await expect.poll(() => probe(engines[0])).toEqual([200, 200, 503]);
  network.partition([1], [2]);
  await expect.poll(() => probe(engines[0])).toEqual([200, 503, 503]);
});

/** Asks both ports, which must agree. */
async function withBothPorts(options) {
  const [listenClient, listenMetrics] = [await scratchAddress(), await scratchAddress()];
  const engine = await startEngine({ storage: 'memory', listenClient, listenMetrics, ...options });
  const ask = async (path) => {
    const [first, second] = await Promise.all(
      [listenClient, listenMetrics].map(async (address) => {
        const { status, text } = await http(address, path);
        return `${status} ${text}`;
      }),
    );
    expect(second).toBe(first);
    return first;
  };
  return { engine, ask };
}

test('each of etcd’s checks has a path, and is listed with verbose and left out with exclude', async () => {
  const { engine, ask } = await withBothPorts();
  await engine.waitReady();
  expect(await ask('/livez?verbose')).toBe('200 [+]serializable_read ok\nok\n');
  expect(await ask('/readyz?verbose&exclude=serializable_read&exclude=unknown')).toBe(
    '200 [+]data_corruption ok\n[+]linearizable_read ok\nok\n',
  );
  expect(await ask('/readyz/linearizable_read?verbose')).toBe('200 [+]linearizable_read ok\nok\n');
  for (const path of ['/readyz', '/readyz/serializable_read', '/livez/serializable_read'])
    expect(await ask(path)).toBe('200 ok\n');
  expect(await ask('/livez/linearizable_read')).toMatch(/^404/);

  await engine.client().cluster.changeAlarm({ kind: 'noSpace', member: '1' }, false);
  expect(await ask('/readyz')).toBe('200 ok\n');
  await engine.client().cluster.changeAlarm({ kind: 'corrupt', member: '1' }, false);
  const failed = '503 [-]data_corruption failed: alarm activated: CORRUPT\n';
  expect(await ask('/readyz')).toBe(failed);
  expect(await ask('/readyz/data_corruption?exclude=data_corruption')).toBe(`${failed}\n`);
  for (const path of ['/livez', '/readyz?exclude=data_corruption'])
    expect(await ask(path)).toBe('200 ok\n');
});

test('with no majority, only the linearizable read fails', async () => {
  const members = { 1: await scratchAddress(), 2: await scratchAddress() };
  const { ask } = await withBothPorts({ id: 1, members });
  expect(await ask('/readyz')).toBe('503 There is no leader\n');
  expect(await ask('/readyz?verbose')).toBe(
    '503 [+]data_corruption ok\n[+]serializable_read ok\n[-]linearizable_read failed: There is no leader\n\n',
  );
  expect(await ask('/readyz?exclude=linearizable_read')).toBe('200 ok\n');
});

test('a finding that replicas differ fails its check, and takes no node out of service', async () => {
  const routes = new Map();
  const service = {
    view: () => ({ leaderId: 1 }),
    status: () => ({ alarms: [{ index: 9, nodes: [3] }], raisedAlarms: [] }),
  };
  addProbes(routes, service, { waitReady: async () => {} });
  const ask = (path) => routes.get(path).handle({ query: new URLSearchParams() });
  expect(await ask('/readyz')).toEqual({ body: 'ok\n' });
  expect(await ask('/readyz/data_corruption')).toMatchObject({ status: 503 });
});
