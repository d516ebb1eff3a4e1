// What many groups cost: when they are idle, and when they are busy beside one group's rate.
import { setTimeout as sleep } from 'node:timers/promises';
import { wholeNumber } from '../../src/cli/input/flags.ts';
import { table } from '../../src/cli/output/terminal.ts';
import type { Tasks } from '../processes/group-host.ts';
import { membersOf, startEngines } from '../support/engines.ts';
import { median, sum, verdict } from '../support/figures.ts';
import { USUAL_LOAD } from '../support/load.ts';
import { describeMachine } from '../support/machine.ts';
import type { Worker } from '../support/tasks.ts';
import { Testbed } from '../support/testbed.ts';
import { FULL_WARMUP_SECONDS, type Timing, timedCommand, timesOf } from '../support/timing.ts';

const BUSY_GROUPS = 16;

const { idle, rounds, ...timing } = timedCommand('groups', {
  warmup: FULL_WARMUP_SECONDS,
  seconds: 5,
})
  .option('--idle <count>', 'how many idle groups', wholeNumber, 1000)
  .option('--rounds <count>', 'the median of this many is reported', wholeNumber, 3)
  .parse()
  .opts<Timing & { idle: number; rounds: number }>();
const load = { ...USUAL_LOAD, ...timesOf(timing) };

async function startHosts(testbed: Testbed, groups: number): Promise<Worker<Tasks>[]> {
  const configs = await testbed.allocateNodes(3);
  const hosts = await Promise.all(
    configs.map(async ({ id, dataDir }) => {
      const host = testbed.worker('group-host');
      await host.ask('start', { id, dataDir, members: membersOf(configs) });
      return host;
    }),
  );
  await hosts[0]?.ask('createGroups', groups);
  return hosts;
}

/** A group that has no leader, or two, would be measured not at all, or twice. */
function checkLeaders(hosts: readonly { readonly leading: number }[], groups: number): void {
  const led = sum(hosts.map(({ leading }) => leading));
  if (led !== groups) throw new Error(`The hosts lead ${led} groups in all, not ${groups}`);
}

async function measureIdle(testbed: Testbed): Promise<void> {
  const hosts = await startHosts(testbed, idle);
  const costs = await Promise.all(hosts.map((host) => host.ask('measureIdle', idle)));
  checkLeaders(costs, idle);
  const rows = costs.map(({ corePercent, residentMb, leading }, at) => [
    at + 1,
    leading,
    corePercent.toFixed(1),
    verdict(corePercent, ['<', 10]),
    residentMb,
    verdict(residentMb, ['<', 300]),
  ]);
  console.log(table(['HOST', 'LEADS', '% OF A CORE', 'TARGET', 'RESIDENT MB', 'TARGET'], rows));
}

/** The same number of calls in flight, each made on the host that leads its group. */
function measureBusy(groups: number): Promise<number> {
  return Testbed.run(async (testbed) => {
    const hosts = await startHosts(testbed, groups);
    await sleep(3000);
    const ofEachGroup = { ...load, callers: load.callers / groups };
    const found = await Promise.all(hosts.map((host) => host.ask('loadGroups', ofEachGroup)));
    checkLeaders(found, groups);
    return sum(found.map(({ perSecond }) => perSecond));
  });
}

/** The puts all come in at one node. With shards, that forwards two in three. */
function measureStore(shards: number): Promise<number> {
  return Testbed.run(async (testbed) => {
    const [node] = await startEngines(testbed, shards > 1 ? { shards } : {});
    const { opsPerSec, errors } = await node.ask('load', load);
    if (errors > 0) throw new Error(`${errors} calls failed`);
    return opsPerSec;
  });
}

async function compare(
  headings: [string, string],
  measure: (groups: number) => Promise<number>,
): Promise<void> {
  const [one, many] = [[] as number[], [] as number[]];
  for (let round = 0; round < rounds; round++) {
    one.push(await measure(1));
    many.push(await measure(BUSY_GROUPS));
  }
  const ratio = median(many) / median(one);
  const rows = [
    [1, median(one), '1.00', ''],
    [BUSY_GROUPS, median(many), ratio.toFixed(2), verdict(ratio, ['≥', 0.9])],
  ];
  console.log(table([...headings, 'RATIO', 'TARGET'], rows));
}

console.log(await describeMachine());
console.log(`\n${idle} idle groups, each on all three hosts`);
await Testbed.run(measureIdle);
console.log(`\nCommands of 256 bytes, ${load.callers} in flight`);
await compare(['GROUPS', 'COMMANDS/S'], measureBusy);
console.log(`\nPuts of 256 bytes, ${load.callers} in flight: a plain store, and a sharded one`);
await compare(['SHARDS', 'PUTS/S'], measureStore);
