// How soon three new nodes are ready, and how soon they have a new leader and know it.
import { EventEmitter, once } from 'node:events';
import { Command } from 'commander';
import { wholeNumber } from '../../src/cli/input/flags.ts';
import { table } from '../../src/cli/output/terminal.ts';
import type { Report } from '../processes/leader-watcher.ts';
import { membersOf } from '../support/engines.ts';
import { median } from '../support/figures.ts';
import { describeMachine } from '../support/machine.ts';
import { Testbed } from '../support/testbed.ts';

const GIVE_UP_MS = 60_000;

const flags = new Command('npm run bench -- elections')
  .option('--rounds <count>', 'of starting three nodes and killing their leader', wholeNumber, 5)
  .parse()
  .opts<{ rounds: number }>();

const nowMs = (): number => Number(process.hrtime.bigint()) / 1e6;

/** The figures of one new cluster of three, in milliseconds, by what each means. */
async function measureElection(testbed: Testbed): Promise<Record<string, number>> {
  const configs = await testbed.allocateNodes(3);
  const members = membersOf(configs);
  const reports: (Report & { readonly node: number })[] = [];
  const changes = new EventEmitter();
  const children = configs.map((_, node) =>
    testbed.fork('leader-watcher').on('message', (report: Report) => {
      reports.push({ ...report, node });
      changes.emit('report');
    }),
  );
  const gather = async (
    count: number,
    event: Report['event'],
    leastTerm = 0,
  ): Promise<typeof reports> => {
    const signal = AbortSignal.timeout(GIVE_UP_MS);
    const found = (): typeof reports =>
      reports.filter((each) => each.event === event && each.term >= leastTerm);
    while (found().length < count) await once(changes, 'report', { signal });
    return found();
  };
  const lastOf = (found: readonly Report[]): number => Math.max(...found.map(({ atMs }) => atMs));

  await gather(3, 'loaded');
  const startedAtMs = nowMs();
  for (const [node, { id, dataDir }] of configs.entries())
    children[node]?.send({ id, dataDir, members });
  const readyAtMs = lastOf(await gather(3, 'ready'));
  const first = (await gather(1, 'elected')).at(-1) as (typeof reports)[number];
  const killedAtMs = nowMs();
  children[first.node]?.kill('SIGKILL');
  const noticed = await gather(2, 'noticed', first.term + 1);
  const [elected] = (await gather(1, 'elected', first.term + 1)) as [(typeof reports)[number]];
  const noticeOn = (isWinner: boolean): number =>
    lastOf(noticed.filter(({ node }) => (node === elected.node) === isWinner)) - elected.atMs;
  return {
    'from the start of three new engines until all are ready': readyAtMs - startedAtMs,
    'from kill -9 of the leader to the next election': elected.atMs - killedAtMs,
    "from that election to watchLeader's notice on the winner": noticeOn(true),
    "from that election to watchLeader's notice on the follower": noticeOn(false),
  };
}

console.log(await describeMachine());
const rounds: Record<string, number>[] = [];
for (let round = 0; round < flags.rounds; round++) rounds.push(await Testbed.run(measureElection));
const rows = Object.keys(rounds[0] ?? {}).map((name) => {
  const figures = rounds.map((round) => round[name] as number);
  return [name, median(figures).toFixed(1), Math.max(...figures).toFixed(1)];
});
console.log(`\nThree processes, ${flags.rounds} times`);
console.log(table(['TIME', 'MEDIAN MS', 'LONGEST MS'], rows));
