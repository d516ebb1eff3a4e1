// How long an embedded engine keeps its host's event loop waiting, under puts at full speed.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Cell, table } from '../../src/cli/output/terminal.ts';
import { type EngineProcess, startEngines } from '../support/engines.ts';
import { noteErrors, verdict } from '../support/figures.ts';
import { USUAL_LOAD } from '../support/load.ts';
import { describeMachine } from '../support/machine.ts';
import { Testbed } from '../support/testbed.ts';
import { type Timing, timedCommand, timesOf } from '../support/timing.ts';

const TARGET_MS = 10;

const timing = timedCommand('event-loop', { warmup: 2, seconds: 30 }).parse().opts<Timing>();
const load = { ...USUAL_LOAD, ...timesOf(timing), keys: 100_000 };

async function watchAfterWarmup(follower: EngineProcess): Promise<void> {
  await sleep(load.warmupMs);
  await follower.ask('watchLoop');
}

async function rowOf(node: EngineProcess, at: number): Promise<Cell[]> {
  const { p999, longest } = await node.ask('turnsMs');
  const { snapshots } = await node.ask('report');
  const role = at === 0 ? 'leader' : 'follower';
  return [role, p999.toFixed(1), verdict(p999, ['≤', TARGET_MS]), longest.toFixed(1), snapshots];
}

console.log(await describeMachine());
// A turn also lasts while its process waits for a core, which a node alone does not.
for (const count of [1, 3]) {
  await Testbed.run(async (testbed) => {
    const nodes = await startEngines(testbed, {}, count);
    const [leader, ...followers] = nodes;
    const [{ opsPerSec, errors }] = await Promise.all([
      leader.ask('loadAndWatchLoop', load),
      ...followers.map(watchAfterWarmup),
    ]);
    const rows = await Promise.all(nodes.map(rowOf));
    console.log(
      `\nA cluster of ${count}, under ${opsPerSec} embedded puts/s to 100,000 keys, with ${errors} errors`,
    );
    console.log(table(['NODE', 'P99.9 MS', 'TARGET', 'LONGEST MS', 'SNAPSHOTS'], rows));
    noteErrors(errors);
  });
}
