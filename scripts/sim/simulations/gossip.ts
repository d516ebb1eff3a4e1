// Gossip at full size, on simulated time: the members converge, keep every healthy member through
// packet loss, and then all learn of a killed one.
import { Command } from 'commander';
import { wholeNumber } from '../../../src/cli/input/flags.ts';
import type { Memberlist } from '../../../src/gossip/index.ts';
import { countEvents, Simulation } from '../../../test/gossip/simulation.ts';

const { members, minutes, loss, seed } = new Command('npm run sim -- gossip')
  .option('--members <count>', 'the size of the cluster', wholeNumber, 1000)
  .option('--minutes <count>', 'simulated time with packet loss', wholeNumber, 60)
  .option('--loss <percent>', 'the share of packets lost', wholeNumber, 5)
  .option('--seed <number>', 'the same seed gives the same run', wholeNumber, 1)
  .parse()
  .opts<{ members: number; minutes: number; loss: number; seed: number }>();

const seconds = (durationMs: number): string => `${(durationMs / 1000).toFixed(1)} s`;
const simulation = new Simulation(seed);
const lists = await simulation.cluster(members);
const total = (counter: 'bytesSent' | 'failedProbes'): number =>
  lists.reduce((sum, list) => sum + list.statistics()[counter], 0);
console.log(`${members} members converged in ${seconds(simulation.timeline.nowMs)}`);

const events = countEvents(lists);
const bytesBefore = total('bytesSent');
simulation.loss = loss / 100;
for (let minute = 1; minute <= minutes; minute++) {
  await simulation.pass(60_000);
  if (minute % 10 === 0 || minute === minutes) {
    const outcome = `${total('failedProbes')} failed probes, ${events.failure} declared dead`;
    console.log(`${minute} min with ${loss}% loss: ${outcome}`);
  }
}
const bytesPerSecond = (total('bytesSent') - bytesBefore) / members / minutes / 60;
console.log(`Each member sent ${Math.round(bytesPerSecond)} bytes a second`);

if (events.failure === 0) {
  const victim = lists.pop() as Memberlist;
  simulation.kill(victim);
  const isKnown = (): boolean => lists.every((list) => list.member(victim.id)?.state === 'dead');
  console.log(
    `All knew of a killed member in ${seconds(await simulation.until(isKnown, 300_000))}`,
  );
} else {
  const flags = `--members ${members} --minutes ${minutes} --loss ${loss} --seed ${seed}`;
  console.error(`A healthy member was declared dead. Replay: npm run sim -- gossip ${flags}`);
  process.exitCode = 1;
}
