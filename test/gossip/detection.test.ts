import { expect, test } from 'vitest';
import { countEvents, haveConverged, Simulation } from './simulation.ts';

const stateOf = (list, other) => list.member(other.id)?.state;
const total = (lists, counter) => lists.reduce((sum, list) => sum + list.statistics()[counter], 0);

test('a hundred members that join at once converge, and then fall quiet', async () => {
  const simulation = new Simulation(1);
  const lists = await simulation.cluster(100);
  const ids = lists.map(({ id }) => id).sort();
  for (const list of lists)
    expect(
      list
        .members()
        .map(({ id }) => id)
        .sort(),
    ).toEqual(ids);
  await simulation.pass(10_000);
  expect(total(lists, 'queued')).toBe(0);
});

test.each([1, 2, 3, 4, 5])('twenty members learn of a killed one (seed %i)', async (seed) => {
  const simulation = new Simulation(seed);
  const [victim, ...rest] = await simulation.cluster(20);
  const events = countEvents(rest);
  simulation.kill(victim);
  const tookMs = await simulation.until(() => rest.every((l) => stateOf(l, victim) === 'dead'));
  expect(tookMs).toBeGreaterThan(4000 * Math.log10(20));
  expect(tookMs).toBeLessThan(15_000);
  expect(events.failure).toBe(19);
  expect(haveConverged(rest)).toBe(true);
});

test('a member that one other cannot reach is vouched for by the rest', async () => {
  const simulation = new Simulation(3);
  const lists = await simulation.cluster(5);
  const pair = [lists[0].address, lists[1].address];
  simulation.isCut = (from, to) => pair.includes(from) && pair.includes(to);
  await simulation.pass(60_000);
  expect(total(lists, 'failedProbes')).toBe(0);
  await expect(simulation.finish(lists[0].ping(lists[1].id))).rejects.toMatchObject({
    code: 'CONNECTION_TIMEOUT',
  });
});

test('members stay alive over TCP when UDP is blocked', async () => {
  const simulation = new Simulation(4);
  const lists = await simulation.cluster(4);
  simulation.isCut = (_from, _to, protocol) => protocol === 'udp';
  await simulation.pass(60_000);
  expect(total(lists, 'failedProbes')).toBe(0);
  expect(haveConverged(lists)).toBe(true);
});

test('a member that stalls for a moment is suspected, and refutes it', async () => {
  const simulation = new Simulation(5);
  const [slow, ...rest] = await simulation.cluster(6);
  const events = countEvents([slow, ...rest]);
  simulation.clockOf(slow).pause();
  await simulation.until(() => rest.every((list) => stateOf(list, slow) === 'suspect'));
  simulation.clockOf(slow).resume();
  await simulation.pass(60_000);
  expect(events).toMatchObject({ suspect: 5, recover: 5, failure: 0 });
  expect(slow.statistics().refutations).toBe(1);
});

test('a member that wakes from a long stall accuses nobody, and is taken back', async () => {
  const simulation = new Simulation(6);
  const lists = await simulation.cluster(6);
  const [slow, ...rest] = lists;
  const seenBySlow = countEvents([slow]);
  simulation.clockOf(slow).pause();
  await simulation.until(() => rest.every((list) => stateOf(list, slow) === 'dead'));
  simulation.clockOf(slow).resume();
  await simulation.until(() => haveConverged(lists), 3000);
  expect(seenBySlow).toMatchObject({ suspect: 0, failure: 0 });
});

test('a member that hears nothing blames itself, and recovers when it hears again', async () => {
  const simulation = new Simulation(7);
  const [deaf, ...rest] = await simulation.cluster(12);
  simulation.partition([deaf]);
  await simulation.pass(20_000);
  expect(deaf.statistics().healthScore).toBeGreaterThanOrEqual(4);
  expect(deaf.statistics().failedProbes).toBeLessThanOrEqual(6);
  expect(deaf.members('dead')).toEqual([]);
  // The others failed to reach it too, but their helpers answered with nacks.
  expect(total(rest, 'failedProbes')).toBeGreaterThan(0);
  expect(total(rest, 'healthScore')).toBe(0);
  simulation.heal();
  await simulation.until(
    () => haveConverged([deaf, ...rest]) && deaf.statistics().healthScore === 0,
  );
});

test('the WAN preset waits longer, and the loopback preset less', async () => {
  const detectionMs = async (preset) => {
    const simulation = new Simulation(8);
    const [victim, ...rest] = await simulation.cluster(5, { preset });
    simulation.kill(victim);
    return simulation.until(() => rest.every((list) => stateOf(list, victim) === 'dead'));
  };
  expect(await detectionMs('loopback')).toBeLessThan(3000);
  expect(await detectionMs('wan')).toBeGreaterThan(30_000);
});
