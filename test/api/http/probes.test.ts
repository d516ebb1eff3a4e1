import { expect, test } from 'vitest';
import { connect } from '../../../src/client/index.ts';
import { statusOf } from '../../support/http.ts';
import { startCluster, startEngine, untilTestEnds } from '../../support/scratch.ts';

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
  const cluster = await startCluster();
  await expect
    .poll(async () => (await Promise.all(cluster.engines.map(probe))).map(String).sort())
    .toEqual(['200,200,200', '200,200,503', '200,200,503']);

  const leader = await cluster.leader();
  for (const engine of cluster.engines) if (engine !== leader) await engine.stop();
  expect(await probe(leader)).toEqual([200, 503, 503]);
});
