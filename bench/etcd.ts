import { execFile, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import type { Load, Measurement } from './load.ts';
import { type Seat, Stage } from './stage.ts';

/** A program on etcd's own Go client. It is used when it lies beside the checkout. */
const GO_LOADER = join(import.meta.dirname, '../../shared/tools/etcd-load/run');
const hasGoLoader = existsSync(GO_LOADER);

/** Names the etcd that is installed, and the client that will drive it. */
export function describeEtcd(): string {
  const { stdout } = spawnSync('etcd', ['--version'], { encoding: 'utf8' });
  const version = /Version: (\S+)/.exec(stdout ?? '')?.[1];
  if (!version)
    throw new Error('The benchmark needs etcd on the PATH: apt-get install etcd-server');
  const client = hasGoLoader ? 'its Go client' : 'the etcd3 npm client, which is slower than Go’s';
  return `etcd ${version}, driven by ${client}`;
}

export function measureEtcd(load: Load): Promise<Measurement> {
  return Stage.run(async (stage) => {
    const seats = await stage.seats(3);
    for (const seat of seats) stage.spawn('etcd', etcdFlags(seat, seats));
    const endpoints = seats.map(({ client }) => client);
    await Promise.all(endpoints.map(waitHealthy));
    return hasGoLoader
      ? loadFromGo(endpoints, load)
      : stage.worker()('loadEtcd', { endpoints, load });
  });
}

function etcdFlags({ id, dataDir, peer, client }: Seat, seats: readonly Seat[]): string[] {
  return [
    `--name=n${id}`,
    `--data-dir=${dataDir}`,
    `--listen-peer-urls=http://${peer}`,
    `--initial-advertise-peer-urls=http://${peer}`,
    `--listen-client-urls=http://${client}`,
    `--advertise-client-urls=http://${client}`,
    `--initial-cluster=${seats.map((seat) => `n${seat.id}=http://${seat.peer}`).join(',')}`,
  ];
}

async function waitHealthy(endpoint: string): Promise<void> {
  for (let tries = 0; tries < 300; tries++) {
    const signal = AbortSignal.timeout(5000);
    const response = await fetch(`http://${endpoint}/health`, { signal }).catch(() => undefined);
    if ((await response?.text())?.includes('true')) return;
    await sleep(100);
  }
  throw new Error(`etcd at ${endpoint} did not become healthy`);
}

async function loadFromGo(endpoints: readonly string[], load: Load): Promise<Measurement> {
  const { stdout } = await promisify(execFile)('bash', [
    GO_LOADER,
    `-endpoints=${endpoints.join(',')}`,
    `-op=${load.operation}`,
    `-clients=${load.callers}`,
    `-keys=${load.keys}`,
    `-value=${load.valueBytes}`,
    `-warmup=${load.warmupMs}ms`,
    `-time=${load.measuredMs}ms`,
  ]);
  return JSON.parse(stdout) as Measurement;
}
