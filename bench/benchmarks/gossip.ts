// Kills one of twenty member processes, and measures how long it takes until all the others know.
import type { ChildProcess } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { Command } from 'commander';
import { wholeNumber } from '../../src/cli/input/flags.ts';
import type { Report } from '../processes/gossip-member.ts';
import { verdict } from '../support/figures.ts';
import { describeMachine } from '../support/machine.ts';
import { Testbed } from '../support/testbed.ts';

const TARGET_MS = 15_000;
const GIVE_UP_MS = 120_000;

const { members, rounds } = new Command('npm run bench -- gossip')
  .option('--members <count>', 'one process each', wholeNumber, 20)
  .option('--rounds <count>', 'each kills one member and replaces it', wholeNumber, 5)
  .parse()
  .opts<{ members: number; rounds: number }>();

const children = new Map<string, ChildProcess>();
const reports = new Map<string, Report>();
const changes = new EventEmitter();
const killed = new Set<string>();

async function until(isDone: () => boolean): Promise<void> {
  const signal = AbortSignal.timeout(GIVE_UP_MS);
  while (!isDone()) await once(changes, 'report', { signal });
}

function allReport(isSo: (report: Report) => boolean): boolean {
  return [...reports.values()].every(isSo);
}

async function addMember(testbed: Testbed): Promise<void> {
  const id = `member-${children.size + killed.size}`;
  const seeds = [...reports.values()].slice(0, 1).map(({ address }) => address);
  const child = testbed.fork('gossip-member', [id, ...seeds]);
  children.set(id, child);
  child.on('message', (report: Report) => {
    if (!killed.has(id)) reports.set(id, report);
    changes.emit('report');
  });
  await until(() => reports.has(id));
}

async function measureKillMs(testbed: Testbed): Promise<number> {
  while (children.size < members) await addMember(testbed);
  await until(() => allReport(({ alive }) => alive === members));
  const [id, child] = [...children][0] as [string, ChildProcess];
  children.delete(id);
  reports.delete(id);
  killed.add(id);
  const startMs = performance.now();
  child.kill('SIGKILL');
  await until(() => allReport(({ dead }) => dead.includes(id)));
  if (!allReport(({ dead }) => dead.every((each) => killed.has(each)))) {
    throw new Error('A healthy member was declared dead');
  }
  return performance.now() - startMs;
}

console.log(await describeMachine());
await Testbed.run(async (testbed) => {
  let slowestMs = 0;
  for (let round = 1; round <= rounds; round++) {
    const tookMs = await measureKillMs(testbed);
    slowestMs = Math.max(slowestMs, tookMs);
    console.log(`Round ${round}: all ${members - 1} others knew in ${Math.round(tookMs)} ms`);
  }
  console.log(
    `Slowest: ${Math.round(slowestMs)} ms. Target: ${verdict(slowestMs, ['≤', TARGET_MS])}`,
  );
});
