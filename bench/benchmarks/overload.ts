// Offers three servers ten times the puts that they usually take, as far as one process can.
import { table } from '../../src/cli/output/terminal.ts';
import { noteErrors } from '../support/figures.ts';
import { USUAL_LOAD } from '../support/load.ts';
import { describeMachine } from '../support/machine.ts';
import { startServers } from '../support/servers.ts';
import { SETUPS } from '../support/setups.ts';
import { Testbed } from '../support/testbed.ts';
import { type Timing, timedCommand, timesOf } from '../support/timing.ts';

/** A few busy clients refuse most of the excess themselves. Among many, that is left to the node. */
const CLIENT_COUNTS = [8, 128];

const timing = timedCommand('overload', { warmup: 5, seconds: 10 })
  .description('The warm-up is that of the load that finds the usual rate. An overload has none.')
  .parse()
  .opts<Timing>();
const { seconds } = timing;

console.log(await describeMachine());
const usual = await SETUPS.remote({
  ...USUAL_LOAD,
  ...timesOf({ ...timing, seconds: seconds / 2 }),
});
noteErrors(usual.errors);
console.log(`The usual rate is ${usual.opsPerSec} puts a second, with ${usual.errors} errors`);

for (const clientCount of CLIENT_COUNTS) {
  await Testbed.run(async (testbed) => {
    const { endpoints, peakMib } = await startServers(testbed, 'keelson');
    const offer = { endpoints, clientCount, ratePerSec: 10 * usual.opsPerSec, seconds };
    const found = await testbed.worker('overload').ask('offerPuts', offer);
    const figures = {
      'offered a second': found.offered / seconds,
      'written a second': found.written / seconds,
      'refused a second': found.refused / seconds,
      'failed in another way, in all': found.failed,
      'median ms to a refusal': found.medianRefusalMs,
      'p99 ms to a refusal': found.p99RefusalMs,
      elections: found.elections,
      'peak MiB': peakMib(),
    };
    const rows = Object.entries(figures).map(([name, figure]) => [name, Math.round(figure)]);
    console.log(
      `\n${clientCount} clients offer ten times that for ${seconds} s, as far as one process can`,
    );
    console.log(table(['FIGURE', 'VALUE'], rows));
    noteErrors(found.failed);
  });
}
