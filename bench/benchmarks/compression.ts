// What peerCompression saves and costs, on three nodes in one process.
import { type Cell, table } from '../../src/cli/output/terminal.ts';
import type { Figures, Values } from '../processes/compression.ts';
import { format } from '../support/figures.ts';
import { describeMachine } from '../support/machine.ts';
import { Testbed } from '../support/testbed.ts';
import { FULL_WARMUP_SECONDS, type Timing, timedCommand, timesOf } from '../support/timing.ts';

const SETTINGS = [false, true];
const LOADS: readonly (readonly [Values, inFlight: number])[] = [
  [{ orders: 1 }, 256],
  [{ orders: 20 }, 64],
  [{ orders: 300 }, 8],
  [{ orders: 20 }, 1],
  [{ randomBytes: 4096 }, 64],
];

const timing = timedCommand('compression', { warmup: FULL_WARMUP_SECONDS, seconds: 2 })
  .parse()
  .opts<Timing>();
const { warmupMs, measuredMs } = timesOf(timing);

async function measure(testbed: Testbed): Promise<Cell[][]> {
  const directories = await Promise.all(SETTINGS.map(() => testbed.directory()));
  const worker = testbed.worker('compression');
  for (const [at, compresses] of SETTINGS.entries())
    await worker.ask('startCluster', directories[at] as string, compresses);

  // One pass is discarded, or the first load would pay for the compiling of all.
  for (const load of LOADS)
    await worker.ask('compare', ...load, warmupMs / LOADS.length / SETTINGS.length);
  const rows: Cell[][] = [];
  for (const [values, inFlight] of LOADS) {
    const { valueBytes, results } = await worker.ask('compare', values, inFlight, measuredMs);
    const both = (name: keyof Figures): string =>
      results.map((each) => format(each[name])).join(' → ');
    const name = `${'orders' in values ? 'JSON' : 'random'}, ${format(valueBytes)} bytes`;
    rows.push([name, inFlight, both('wireBytes'), both('processorUs'), both('perSecond')]);
  }
  return rows;
}

console.log(await describeMachine());
console.log(
  'Each cell is without and then with compression, for each put and all three nodes together\n',
);
const heading = ['VALUES', 'IN FLIGHT', 'BYTES BETWEEN NODES', 'µS OF PROCESSOR', 'PUTS/S'];
console.log(table(heading, await Testbed.run(measure)));
