import type { Command } from 'commander';
import type { KeelsonError } from '../../base/errors.ts';
import type { LocalCluster } from '../../engine/local-cluster.ts';
import { DEFAULT_CLIENT_ADDRESS } from '../connection.ts';
import { wholeNumber } from '../input/flags.ts';
import { outliveOutput } from '../output/broken-output.ts';
import { openBrowser } from '../output/browser.ts';
import { withExamples } from '../output/help.ts';
import { printable, table } from '../output/terminal.ts';
import { shutdownRequested } from '../shutdown.ts';

const USUAL_CONSOLE_ADDRESS = '127.0.0.1:2378';

interface DevFlags {
  readonly nodes?: number;
  readonly dataDir?: string;
  readonly retain?: boolean;
  readonly randomPorts?: boolean;
  readonly open: boolean;
}

export function addDevCommand(program: Command): void {
  const command = program
    .command('dev')
    .alias('up')
    .description('run a local cluster with a console, to try things out')
    .option(
      '--nodes <count>',
      'how many nodes (default: 1, or as many as --data-dir holds)',
      wholeNumber,
    )
    .option('--data-dir <path>', 'keep the data here, and not in a temporary directory')
    .option('--retain', 'keep the temporary directory')
    .option('--random-ports', 'use free ports instead of 2379, 2479 and so on')
    .option('--no-open', 'do not open the console in a browser')
    .action(dev);
  withExamples(command, 'keelson dev --nodes 3', 'keelson dev --data-dir ./data --no-open');
}

async function dev(flags: DevFlags): Promise<void> {
  outliveOutput();
  const shutdown = shutdownRequested();
  const { dataDir, retain, randomPorts } = flags;
  const { LocalCluster, MAX_LOCAL_NODES, nodesIn } = await import('../../engine/local-cluster.ts');
  const nodes = flags.nodes ?? ((await nodesIn(dataDir)) || 1);
  const usual = randomPorts ? undefined : await usualAddresses(Math.min(nodes, MAX_LOCAL_NODES));
  const cluster = await LocalCluster.start({ nodes, dataDir, retain, console: true, ...usual });
  try {
    await startCounter(cluster);
    console.log(welcome(cluster, retain || dataDir !== undefined));
    if (flags.open && cluster.consoleUrl) openBrowser(cluster.consoleUrl);
    const failure = await Promise.race([shutdown, cluster.failed]);
    if (failure) throw failure;
  } finally {
    await cluster.stop();
  }
}

/** None if any is taken, by an etcd for one: free ports serve as well. */
async function usualAddresses(
  nodes: number,
): Promise<{ listenClient: string[]; console: string } | undefined> {
  const { isFree } = await import('../../platform/sockets/free-ports.ts');
  const listenClient = Array.from({ length: nodes }, (_, at) => `127.0.0.1:${2379 + 100 * at}`);
  const free = await Promise.all([...listenClient, USUAL_CONSOLE_ADDRESS].map(isFree));
  return free.every(Boolean) ? { listenClient, console: USUAL_CONSOLE_ADDRESS } : undefined;
}

async function startCounter(cluster: LocalCluster): Promise<void> {
  const { COUNTER_KEY } = await import('../../api/console/local-console.ts');
  try {
    await cluster.client().compareAndSwap(COUNTER_KEY, undefined, '0');
  } catch (error) {
    // A directory from an earlier run may have access control on.
    if ((error as KeelsonError).code !== 'PERMISSION_DENIED') throw error;
  }
}

function welcome(
  { engines, endpoints, consoleUrl, dataDir }: LocalCluster,
  isKept: boolean,
): string {
  const flag = endpoints[0] === DEFAULT_CLIENT_ADDRESS ? '' : ` --endpoints ${endpoints.join(',')}`;
  const rows = engines.map((engine) => [
    engine.id,
    engine.clientAddress,
    engine.peerAddress,
    engine.isLeader ? 'leader' : 'follower',
  ]);
  const hint =
    engines.length >= 3
      ? 'stop the leader there, and watch the election'
      : 'with --nodes 3 it can show an election';
  return `Keelson is running.

${table(['NODE', 'CLIENTS', 'PEERS', 'ROLE'], rows)}

Console  ${consoleUrl}  (${hint})
Data     ${printable(dataDir)}

Write and read from another terminal:

  npx keelson put greeting hello${flag}
  npx keelson get greeting${flag}
  npx keelson status${flag}

Add one to the replicated counter:

  curl -X POST ${consoleUrl}api/count

Ctrl+C stops the cluster and ${isKept ? 'keeps' : 'removes'} its data.`;
}
