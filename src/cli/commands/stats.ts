import { setTimeout as sleep } from 'node:timers/promises';
import { type Command, Option } from 'commander';
import { roughDuration } from '../../base/quantities.ts';
import type { Status } from '../../protocol/store-status.ts';
import { clusterStatus } from '../cluster-status.ts';
import { type ConnectionFlags, clientCommand } from '../connection.ts';
import { duration } from '../input/flags.ts';
import { withExamples } from '../output/help.ts';
import { type Cell, show, table } from '../output/terminal.ts';

const HEADING = ['NODE', 'OPERATION', 'CALLS', 'FAILED', 'NOW/S', 'AVERAGE/S', 'MEAN TIME'];

type Sample = Pick<Status, 'calls' | 'uptimeMs'>;

interface Rate {
  readonly operation: string;
  readonly count: number;
  readonly failures: number;
  readonly currentPerSecond: number;
  readonly averagePerSecond: number;
  /** Undefined for calls that wait for something. */
  readonly meanMs: number | undefined;
}

export function addStatsCommand(program: Command): void {
  withExamples(
    clientCommand(program, 'stats')
      .summary('show the calls per node and operation')
      .description(
        'Show the calls that each node has taken, by operation: the rate now, and the average rate and time since it started.',
      )
      .addOption(
        new Option('--interval <duration>', 'how long to measure the rate now')
          .argParser(duration)
          .default(1000, '1s'),
      )
      .action(stats),
    'keelson stats --interval 10s',
  );
}

async function stats(flags: ConnectionFlags & { interval: number }): Promise<void> {
  const before = await clusterStatus(flags);
  await sleep(flags.interval);
  const nodes = (await clusterStatus(flags)).nodes.map(({ member: { id }, status }) => {
    const earlier = before.nodes.find(({ member }) => member.id === id)?.status;
    return { id, calls: status ? ratesOf(status, earlier) : null };
  });
  const rows = nodes.flatMap(
    ({ id, calls }) => calls?.map((rate) => row(id, rate)) ?? [[id, 'no answer']],
  );
  await show(flags, { nodes }, table(HEADING, rows));
}

/** For a node that has started since the earlier sample, the rate now is its average. */
export function ratesOf(now: Sample, earlier: Sample | undefined): Rate[] {
  const since = earlier && earlier.uptimeMs < now.uptimeMs ? earlier : { calls: [], uptimeMs: 0 };
  const perSecond = (count: number, ms: number): number =>
    (1000 * Math.max(0, count)) / Math.max(1, ms);
  return now.calls
    .toSorted((a, b) => b.count - a.count)
    .map(({ operation, count, failures, totalMs }) => {
      const counted = since.calls.find((each) => each.operation === operation)?.count ?? 0;
      return {
        operation,
        count,
        failures,
        currentPerSecond: perSecond(count - counted, now.uptimeMs - since.uptimeMs),
        averagePerSecond: perSecond(count, now.uptimeMs),
        meanMs: totalMs > 0 ? totalMs / count : undefined,
      };
    });
}

function row(id: number, { operation, count, failures, meanMs, ...rates }: Rate): Cell[] {
  const [now, average] = [rates.currentPerSecond.toFixed(1), rates.averagePerSecond.toFixed(1)];
  return [id, operation, count, failures, now, average, meanMs && roughDuration(meanMs)];
}
