import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { temporaryDirectory } from '../../src/platform/files/temporary-directory.ts';
import { reserveAddress } from '../../src/platform/sockets/free-ports.ts';
import type { Lifetime } from '../../src/server/lifetime.ts';

export const PATIENCE_MS = 60_000;

/** Where one member keeps its data and listens. */
export interface EtcdMember {
  readonly name: string;
  readonly dataDir: string;
  readonly peer: string;
  readonly client: string;
}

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

/** Waits for etcd or Keelson to say so at its client address. */
export function untilHealthy(address: string): Promise<void> {
  const isHealthy = (): Promise<boolean> =>
    fetch(`http://${address}/health`, { signal: AbortSignal.timeout(5000) })
      .then(async (response) => (await response.text()).includes('true'))
      .catch(() => false);
  return until(`the server at ${address} to be healthy`, isHealthy, 50);
}

/** The flags that start one of the members of a new cluster. */
export function etcdFlags(
  { name, dataDir, peer, client }: EtcdMember,
  members: readonly EtcdMember[],
): string[] {
  return [
    `--name=${name}`,
    `--data-dir=${dataDir}`,
    `--listen-peer-urls=http://${peer}`,
    `--initial-advertise-peer-urls=http://${peer}`,
    `--listen-client-urls=http://${client}`,
    `--advertise-client-urls=http://${client}`,
    `--initial-cluster=${members.map((each) => `${each.name}=http://${each.peer}`).join(',')}`,
  ];
}

/** Starts a new etcd of one member, from the PATH, and gives its client address. */
export async function startEtcd(lifetime: Lifetime, ...more: string[]): Promise<string> {
  const dataDir = lifetime.own(await temporaryDirectory()).path;
  const reserve = async (): Promise<string> => lifetime.own(await reserveAddress()).address;
  const member = { name: 'default', dataDir, client: await reserve(), peer: await reserve() };
  const flags = [...etcdFlags(member, [member]), '--unsafe-no-fsync', '--bcrypt-cost=4', ...more];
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
  await untilHealthy(member.client);
  return member.client;
}
