import { expect, test } from 'vitest';
import { countEvents, haveConverged, Simulation } from './simulation.ts';

const HOUR_MS = 3_600_000;
const ids = (list) =>
  list
    .members()
    .map(({ id }) => id)
    .sort();

test('sides that forgot each other in a long partition reunite, though their seed is gone', async () => {
  const simulation = new Simulation(1);
  const [seed, ...lists] = await simulation.cluster(7);
  simulation.kill(seed);
  simulation.partition(lists.slice(0, 3));
  await simulation.pass(HOUR_MS / 6);
  expect(ids(lists[0])).toEqual(['m1', 'm2', 'm3']);
  expect(ids(lists[5])).toEqual(['m4', 'm5', 'm6']);
  simulation.heal();
  await simulation.until(() => haveConverged(lists));
  expect(ids(lists[0])).toEqual(['m1', 'm2', 'm3', 'm4', 'm5', 'm6']);
});

test('a seed that was down at the join is tried until it is up', async () => {
  const simulation = new Simulation(2);
  const early = await simulation.start();
  await expect(simulation.finish(early.join(['seed:1']))).rejects.toMatchObject({
    code: 'CONNECTION_TIMEOUT',
    message: expect.stringContaining('seed:1 did not answer'),
  });
  await simulation.pass(HOUR_MS);
  const seed = await simulation.start({ listen: 'seed:1' });
  await simulation.until(() => haveConverged([early, seed]), 11_000);
});

test('when sides that hold each other dead meet, nobody dies on their own side', async () => {
  const simulation = new Simulation(3);
  const lists = await simulation.cluster(10);
  simulation.partition(lists.slice(0, 5));
  await simulation.until(() => lists.every((list) => list.members('dead').length === 5), 120_000);
  await simulation.pass(10_000);
  const events = countEvents(lists);
  simulation.heal();
  await simulation.until(() => haveConverged(lists));
  expect(events).toMatchObject({ failure: 0, join: 50 });
});

test.each(
  ['alive', 'suspect', 'dead', 'left'].flatMap((s) => [
    [s, 'host-4:7946'],
    [s, 'new:1'],
  ]),
)('a restarted member refutes the rumour that it is %s, from %s', async (state, listen) => {
  const simulation = new Simulation(4);
  const rest = await simulation.cluster(5);
  const old = rest.pop();
  for (const run of ['1', '2', '3']) void old.setMeta({ run });
  await simulation.pass(3000);
  if (state === 'left') await simulation.finish(old.leave());
  simulation.kill(old);
  await simulation.until(() => rest.every((list) => list.member(old.id).state === state));

  const restarted = await simulation.start({ id: old.id, listen, meta: { run: 'new' } });
  await simulation.finish(restarted.join([rest[0].address]));
  await simulation.pass(3000);
  for (const list of rest) {
    const member = { id: old.id, address: listen, state: 'alive', meta: { run: 'new' } };
    expect(list.member(old.id)).toEqual(member);
  }
});

test('a member of another cluster that takes over an address is not drawn in', async () => {
  const simulation = new Simulation(5);
  const [old, ...rest] = await simulation.cluster(4, { clusterName: 'red' });
  simulation.kill(old);
  const stranger = await simulation.start({ id: old.id, listen: old.address, clusterName: 'blue' });
  await simulation.pass(60_000);
  expect(rest.map((list) => list.member(old.id).state)).toEqual(['dead', 'dead', 'dead']);
  expect(stranger.members()).toHaveLength(1);
  expect(stranger.statistics().dropped.otherCluster).toBeGreaterThan(0);
  expect(stranger.statistics().packetsReceived).toBe(0);
});

test('a member with another id does not answer for the last holder of its address', async () => {
  const simulation = new Simulation(6);
  const rest = await simulation.cluster(4);
  const old = rest.pop();
  simulation.kill(old);
  const successor = await simulation.start({ listen: old.address });
  await simulation.pass(60_000);
  expect(rest.map((list) => list.member(old.id).state)).toEqual(['dead', 'dead', 'dead']);
  expect(successor.statistics().dropped.misdirected).toBeGreaterThan(0);
});

test('a second member with an id that is in use is refused, and disturbs nobody', async () => {
  const simulation = new Simulation(7);
  const lists = await simulation.cluster(3);
  const events = countEvents(lists);
  const twin = await simulation.start({ id: 'm1' });
  void twin.setMeta({ twin: 'yes' });
  for (const { address } of lists) {
    await expect(simulation.finish(twin.join([address]))).rejects.toMatchObject({
      code: 'INVALID_CONFIG',
      message: expect.stringContaining('"m1" is in use by the member at host-1:7946'),
    });
  }
  await simulation.pass(60_000);
  expect(Object.values(events)).toEqual([0, 0, 0, 0, 0, 0]);
  expect(twin.members()).toHaveLength(1);
});

test('a member that left is never reported as failed, and is forgotten in the end', async () => {
  const simulation = new Simulation(8);
  const rest = await simulation.cluster(6);
  const leaver = rest.pop();
  const events = countEvents(rest);
  await simulation.finish(leaver.leave());
  await leaver.stop();
  await simulation.pass(60_000);
  expect(events).toMatchObject({ leave: 5, failure: 0 });
  await simulation.pass(300_000);
  expect(rest.map((list) => list.members().length)).toEqual([5, 5, 5, 5, 5]);
});

test('the full exchange brings news that gossip lost', async () => {
  const simulation = new Simulation(9);
  const [a, b] = await simulation.cluster(2);
  simulation.isCut = (_from, _to, protocol) => protocol === 'udp';
  void a.setMeta({ zone: 'b' });
  await simulation.pass(31_000);
  expect(b.member(a.id).meta).toEqual({ zone: 'b' });
});
