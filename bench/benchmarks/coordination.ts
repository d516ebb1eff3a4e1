// Measures what watchers and expiry cost, on embedded engines.
import { Command } from 'commander';
import { wholeNumber } from '../../src/cli/input/flags.ts';
import { type Cell, table } from '../../src/cli/output/terminal.ts';
import type { Sizes, Tasks } from '../processes/coordination.ts';
import { format, type Target, verdict } from '../support/figures.ts';
import { describeMachine } from '../support/machine.ts';
import type { Worker } from '../support/tasks.ts';
import { Testbed } from '../support/testbed.ts';

const sizes = new Command('npm run bench -- coordination')
  .option('--events <count>', 'for the time from apply to event', wholeNumber, 5000)
  .option('--watchers <count>', 'that are idle', wholeNumber, 10_000)
  .option('--rounds <count>', 'of writes, with those watchers and without', wholeNumber, 7)
  .option('--round-ms <ms>', 'how long each is measured', wholeNumber, 2000)
  .option('--expiring <count>', 'keys with one deadline', wholeNumber, 100_000)
  .parse()
  .opts<Sizes & { events: number }>();

function inNewProcess<Value>(
  measure: (worker: Worker<Tasks>, dataDir: string) => Promise<Value>,
): Promise<Value> {
  return Testbed.run(async (testbed) => {
    const dataDir = await testbed.directory();
    return measure(testbed.worker('coordination'), dataDir);
  });
}

console.log(`${await describeMachine()}\n`);
const delayUs = await Testbed.run(async (testbed) => {
  const dataDir = await testbed.directory();
  return testbed.worker('event-delay').ask('medianUs', dataDir, sizes.events);
});
const bytes = await inNewProcess((worker, dataDir) =>
  worker.ask('idleWatcherBytes', dataDir, sizes),
);
const { alone, watched } = await inNewProcess((worker, dataDir) =>
  worker.ask('writeRates', dataDir, sizes),
);
const { elections, tookMs } = await inNewProcess((worker, dataDir) =>
  worker.ask('massExpiry', dataDir, sizes),
);

const row = (name: string, figure: number, target?: Target): Cell[] => [
  name,
  figure >= 1000 ? Math.round(figure) : format(figure),
  verdict(figure, target),
];
const rows = [
  row('from the apply to an embedded watcher, median µs', delayUs, ['<', 100]),
  row('bytes of heap for an idle watcher', bytes, ['<', 2400]),
  row('puts a second', alone),
  row(`the same with ${sizes.watchers} watchers on other keys`, watched),
  row('% of the write rate lost to them', 100 * (1 - watched / alone), ['<', 5]),
  row(`ms to expire ${sizes.expiring} keys with one deadline, on three nodes`, tookMs),
  row('elections meanwhile', elections, ['≤', 0]),
];
console.log(table(['FIGURE', 'MEASURED', 'TARGET'], rows));
