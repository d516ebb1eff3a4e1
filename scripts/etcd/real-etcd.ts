import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { temporaryDirectory } from '../../src/platform/files/temporary-directory.ts';
import { reserveAddress } from '../../src/platform/sockets/free-ports.ts';
import type { Lifetime } from '../../src/server/lifetime.ts';

const PATIENCE_MS = 60_000;

/** Fails if `isDone` does not come true within a minute. */
export async function until(
  what: string,
  isDone: () => boolean | Promise<boolean>,
  pauseMs = 2,
): Promise<void> {
  const endMs = performance.now() + PATIENCE_MS;
  while (!(await isDone())) {
    if (performance.now() > endMs) throw new Error(`Gave up waiting for ${what}`);
    await sleep(pauseMs);
  }
}

/** Starts a new etcd of one member, from the PATH, and gives its client address. */
export async function startEtcd(lifetime: Lifetime, ...more: string[]): Promise<string> {
  const directory = lifetime.own(await temporaryDirectory()).path;
  const reserve = async (): Promise<string> => lifetime.own(await reserveAddress()).address;
  const [client, peer] = [await reserve(), await reserve()];
  const flags = [
    `--data-dir=${directory}`,
    `--listen-peer-urls=http://${peer}`,
    `--initial-advertise-peer-urls=http://${peer}`,
    `--initial-cluster=default=http://${peer}`,
    `--listen-client-urls=http://${client}`,
    `--advertise-client-urls=http://${client}`,
    '--unsafe-no-fsync',
    '--bcrypt-cost=4',
    ...more,
  ];
  const child = spawn('etcd', flags, { stdio: 'ignore' });
  await once(child, 'spawn').catch(() => {
    throw new Error('This needs etcd on the PATH: apt-get install etcd-server');
  });
  const exited = once(child, 'exit');
  lifetime.own({
    async close(): Promise<void> {
      child.kill('SIGKILL');
      await exited;
    },
  });
  const isHealthy = (): Promise<boolean> =>
    fetch(`http://${client}/health`).then(
      ({ ok }) => ok,
      () => false,
    );
  await until('etcd to start', isHealthy, 50);
  return client;
}
