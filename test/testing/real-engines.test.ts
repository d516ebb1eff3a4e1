import { expect, onTestFinished, test } from 'vitest';
import { connect, Engine } from '../../src/index.ts';
import { LocalCluster, MemoryNetwork } from '../../src/testing/index.ts';

test('a real cluster starts in one line', async () => {
  const cluster = await LocalCluster.start();
  onTestFinished(() => cluster.stop());
  const client = await connect(cluster.endpoints);
  onTestFinished(() => client.close());
  await client.put('key', 'value');
  expect((await cluster.client().get('key')).text()).toBe('value');
});

test('real engines on a memory network can have messages observed, dropped and delayed', async () => {
  const network = new MemoryNetwork();
  const members = { 1: 'a:1', 2: 'b:1', 3: 'c:1' };
  const options = { members, storage: 'memory', transport: network.transport };
  const engines = await Promise.all([1, 2, 3].map((id) => Engine.start({ ...options, id })));
  onTestFinished(() => Promise.all(engines.map((engine) => engine.stop())));
  const { id } = await engines[0].waitReady({ timeoutMs: 30_000 });
  const starved = engines.find((engine) => engine.id !== id);

  const seen = new Set();
  const stopInterfering = network.intercept(({ to, message }) => {
    seen.add(message.type);
    return to === starved.id && message.type === 'append' ? 'drop' : { delayMs: 2 };
  });
  await engines[id - 1].client().put('key', 'value');
  expect(seen).toContain('appendAccepted');
  expect(await starved.client().get('key', { consistency: 'eventual' })).toBeUndefined();
  stopInterfering();
  expect((await starved.client().get('key')).text()).toBe('value');
});
