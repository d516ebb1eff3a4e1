import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { Memberlist } from '../../src/gossip/index.ts';
import { untilTestEnds } from '../support/scratch.ts';

const QUICK = {
  probeIntervalMs: 40,
  probeTimeoutMs: 20,
  gossipIntervalMs: 10,
  maxSuspicionFactor: 4,
};

/** Members that call each other directly, within the call. */
function wiring() {
  const [receivers, closed] = [new Map(), []];
  const at = (address) => receivers.get(address) ?? expect.unreachable(`Nobody is at ${address}`);
  const start = async (id, options = {}) => {
    const address = `${id}:1`;
    const transport = {
      address,
      receive: (receiver) => receivers.set(address, receiver),
      send: (to, bytes) => at(to).onDatagram(bytes, address),
      call: async (to, bytes) => at(to).onRequest(bytes),
      close() {
        receivers.delete(address);
        closed.push(id);
      },
    };
    return untilTestEnds(await Memberlist.start({ id, transport, ...QUICK, ...options }));
  };
  return { start, closed };
}

test("members on a user's transport join, talk, and find a failure", async () => {
  const [{ start, closed }, keys, heard] = [wiring(), [randomBytes(32)], []];
  const hooks = { onMessage: (data) => heard.push(Buffer.from(data).toString()) };
  const [a, b, c] = [
    await start('a', { keys, hooks }),
    await start('b', { keys }),
    await start('c', { keys }),
  ];
  for (const each of [b, c]) await each.join('a:1');
  await b.sendReliable('a', 'hello');
  expect(heard).toEqual(['hello']);
  await expect(b.join('nobody:1')).rejects.toThrow('Nobody is at nobody:1');

  await Promise.all([c.stop(), c.stop()]);
  expect(closed).toEqual(['c']);
  await expect.poll(() => a.member('c').state, { timeout: 20_000 }).toBe('dead');
});

test('setMeta resolves once the others know, and can be ignored', async () => {
  const { start } = wiring();
  const [a, b] = [await start('a'), await start('b')];
  await a.setMeta({ step: 'alone' });
  await b.join('a:1');
  for (const step of ['one', 'two']) {
    await a.setMeta({ step });
    expect(b.member('a').meta).toEqual({ step });
  }
  expect(() => a.setMeta({ step: 3 })).toThrow('values are strings');
  await expect(a.setMeta({ step: 'late' }, { timeoutMs: 1 })).rejects.toMatchObject({
    code: 'OUTCOME_UNKNOWN',
  });

  // Nobody handles the first, and the test fails on an unhandled rejection.
  a.setMeta({ step: 'ignored' }, { timeoutMs: 60_000 });
  const last = a.setMeta({ step: 'last' });
  await a.stop();
  await expect(last).rejects.toMatchObject({ code: 'CLOSED' });
});

test('a ping by address names who is there, and makes no members', async () => {
  const { start } = wiring();
  const [a, b] = [await start('a'), await start('b')];
  // Each now has news to tell.
  for (const each of [a, b]) each.setMeta({ zone: 'east' });
  expect(await a.ping('b:1')).toEqual({ id: 'b', roundTripMs: expect.any(Number) });
  expect([a.members().length, b.members().length]).toEqual([1, 1]);

  await start('c', { clusterName: 'other' });
  await expect(a.ping('c:1')).rejects.toMatchObject({ code: 'CLUSTER_MISMATCH' });
  await expect(a.ping('nobody:1')).rejects.toMatchObject({ code: 'CONNECTION_TIMEOUT' });
  await expect(a.ping('b')).rejects.toThrow('No member has the id "b"');
});

test('a transport that cannot be used is refused', async () => {
  await expect(Memberlist.start({ id: 'a', transport: { address: 'a:1' } })).rejects.toThrow(
    'the methods receive',
  );
  await expect(wiring().start('a', { listen: '127.0.0.1:0' })).rejects.toThrow(
    'listen or transport',
  );
});
