import type { Command } from 'commander';
import type { LocalCluster } from '../engine/local-cluster.ts';
import { isFree } from '../platform/free-ports.ts';
import { DEFAULT_CLIENT_ADDRESS } from './connection.ts';
import { wholeNumber } from './flags.ts';
import { shutdownRequested } from './shutdown.ts';
import { table } from './terminal.ts';

interface DevFlags {
  readonly nodes: number;
  readonly randomPorts?: boolean;
}

export function addDevCommand(program: Command): void {
  program
    .command('dev')
    .description('run a local cluster on a temporary directory')
    .option('--nodes <count>', 'how many nodes', wholeNumber, 1)
    .option('--random-ports', 'use free ports instead of 2379, 2479 and so on')
    .action(dev);
}

async function dev({ nodes, randomPorts }: DevFlags): Promise<void> {
  const shutdown = shutdownRequested();
  const { LocalCluster } = await import('../engine/local-cluster.ts');
  const listenClient = randomPorts ? undefined : await usualAddresses(Math.min(nodes, 9));
  const cluster = await LocalCluster.start({ nodes, listenClient });
  console.log(welcome(cluster));
  const failure = await Promise.race([shutdown, ...cluster.engines.map(({ stopped }) => stopped)]);
  await cluster.stop();
  if (failure) throw failure;
}

/** None if any is taken, by an etcd for one: free ports serve as well. */
async function usualAddresses(nodes: number): Promise<string[] | undefined> {
  const addresses = Array.from({ length: nodes }, (_, index) => `127.0.0.1:${2379 + 100 * index}`);
  const free = await Promise.all(addresses.map(isFree));
  return free.every(Boolean) ? addresses : undefined;
}

function welcome({ engines, endpoints: [endpoint] }: LocalCluster): string {
  const flag = endpoint === DEFAULT_CLIENT_ADDRESS ? '' : ` --endpoints ${endpoint}`;
  const rows = engines.map((engine) => [
    engine.id,
    engine.clientAddress,
    engine.peerAddress,
    engine.isLeader ? 'leader' : 'follower',
  ]);
  return `Keelson is running.

${table(['NODE', 'CLIENTS', 'PEERS', 'ROLE'], rows)}

Write and read from another terminal:

  npx keelson put greeting hello${flag}
  npx keelson get greeting${flag}
  npx keelson status${flag}

Ctrl+C stops the cluster and removes its data.`;
}
