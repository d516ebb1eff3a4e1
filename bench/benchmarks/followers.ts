// How reads are shared among five nodes.
import { type Consistency, connect } from 'keelson';
import { type Cell, table } from '../../src/cli/output/terminal.ts';
import { sum } from '../support/figures.ts';
import { USUAL_LOAD } from '../support/load.ts';
import { describeMachine } from '../support/machine.ts';
import { startServers } from '../support/servers.ts';
import { Testbed } from '../support/testbed.ts';
import { FULL_WARMUP_SECONDS, type Timing, timedCommand, timesOf } from '../support/timing.ts';

const NODES = 5;
/** Beside the reads, so that followers are always a little behind what the client has seen. */
const PUTS_PER_SEC = 100;
const PATIENT = { timeoutMs: 60_000 };
const CASES: readonly (readonly [Consistency, readFrom: 'leader' | 'any'])[] = [
  ['eventual', 'leader'],
  ['eventual', 'any'],
  ['linearizable', 'leader'],
  ['linearizable', 'any'],
];

const timing = timedCommand('followers', { warmup: FULL_WARMUP_SECONDS, seconds: 5 })
  .parse()
  .opts<Timing>();
const { warmupMs, measuredMs } = timesOf(timing);

const sharesOf = (figures: readonly number[]): string =>
  figures.map((each) => String(Math.round((100 * each) / sum(figures))).padStart(3)).join(' ');

interface Usage {
  readonly gets: number;
  readonly cpuSeconds: number;
  readonly isLeader: boolean;
}

async function usageOf(endpoint: string): Promise<Usage> {
  const kv = await connect([endpoint], { ...PATIENT, followLeader: false });
  const { calls, id, leaderId } = await kv.cluster.status().finally(() => kv.close());
  const metrics = await (await fetch(`http://${endpoint}/metrics`)).text();
  return {
    gets: calls.find(({ operation }) => operation === 'get')?.count ?? 0,
    cpuSeconds: Number(/^process_cpu_seconds_total\S* (\S+)$/m.exec(metrics)?.[1]),
    isLeader: id === leaderId,
  };
}

async function measureShares(testbed: Testbed): Promise<Cell[][]> {
  const { endpoints } = await startServers(testbed, 'keelson', NODES);
  const reader = testbed.worker('reader');
  await reader.ask('connect', endpoints, 'leader');
  await reader.ask('fill');
  const read = (consistency: Consistency, durationMs: number): Promise<number> =>
    reader.ask('read', consistency, durationMs, PUTS_PER_SEC);

  // One pass is discarded, or the first case would pay for the compiling of all.
  for (const [consistency, readFrom] of CASES) {
    await reader.ask('connect', endpoints, readFrom);
    await read(consistency, warmupMs / CASES.length);
  }
  const rows: Cell[][] = [];
  for (const [consistency, readFrom] of CASES) {
    await reader.ask('connect', endpoints, readFrom);
    await read(consistency, measuredMs / 2);
    const before = await Promise.all(endpoints.map(usageOf));
    const rate = await read(consistency, measuredMs);
    const after = await Promise.all(endpoints.map(usageOf));
    const spent = (field: 'gets' | 'cpuSeconds'): number[] =>
      after
        .map((usage, at) => ({ ...usage, spent: usage[field] - (before[at]?.[field] ?? 0) }))
        .toSorted((a, b) => Number(b.isLeader) - Number(a.isLeader))
        .map((usage) => usage.spent);
    const busiestUs = (1e9 * Math.max(...spent('cpuSeconds'))) / (rate * measuredMs);
    const shares = [spent('gets'), spent('cpuSeconds')].map(sharesOf);
    rows.push([consistency, readFrom, rate, ...shares, busiestUs.toFixed(1)]);
  }
  return rows;
}

console.log(await describeMachine());
console.log(
  `Gets of ${USUAL_LOAD.valueBytes} bytes on ${NODES} nodes, the leader first. One client has ${USUAL_LOAD.callers} in flight, and puts up to ${PUTS_PER_SEC} a second\n`,
);
const heading = [
  'LEVEL',
  'READ FROM',
  'GETS/S',
  '% OF THE GETS',
  '% OF THE PROCESSOR',
  'BUSIEST, µS A GET',
];
console.log(table(heading, await Testbed.run(measureShares)));
