// An hour of simulated gossip, which is too much work for `npm test`.
import { expect, test } from 'vitest';
import { countEvents, Simulation } from '../gossip/simulation.ts';

test('with 5% loss no healthy member is declared dead in an hour', async () => {
  const simulation = new Simulation(2);
  const lists = await simulation.cluster(20);
  const events = countEvents(lists);
  simulation.loss = 0.05;
  await simulation.pass(3_600_000);
  expect(events.suspect).toBeGreaterThan(0);
  expect(events.failure).toBe(0);
});
