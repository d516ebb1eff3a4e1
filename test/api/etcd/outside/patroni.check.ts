// Debian's Patroni runs two PostgreSQL instances on three nodes.
import { execFileSync } from 'node:child_process';
import { chownSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { launch } from '../../../support/processes.ts';
import { scratchAddress, scratchDirectory, startCluster } from '../../../support/scratch.ts';

const BINARIES = `/usr/lib/postgresql/${readdirSync('/usr/lib/postgresql').sort().at(-1)}/bin`;
const SLOWLY = { timeout: 120_000, interval: 500 };
const env = { PATH: '/usr/bin:/bin', LC_ALL: 'C.UTF-8' };

/** PostgreSQL refuses to run as root. */
function account() {
  if (process.getuid() !== 0) return { uid: process.getuid(), gid: process.getgid() };
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'postgres'])));
  return { uid, gid };
}

async function startPatroni(name, hosts, onFinished) {
  const [directory, api, address] = [
    await scratchDirectory(),
    await scratchAddress(),
    await scratchAddress(),
  ];
  const dataDir = join(directory, 'data');
  const config = {
    scope: 'shop',
    name,
    etcd3: { hosts },
    restapi: { listen: api, connect_address: api },
    bootstrap: {
      dcs: { ttl: 20, loop_wait: 2, retry_timeout: 8 },
      initdb: ['no-sync', { auth: 'trust' }],
    },
    watchdog: { mode: 'off' },
    postgresql: {
      listen: address,
      connect_address: address,
      data_dir: dataDir,
      bin_dir: BINARIES,
      pgpass: join(directory, 'pgpass'),
      authentication: {
        superuser: { username: 'postgres' },
        replication: { username: 'replicator' },
      },
      parameters: { unix_socket_directories: directory },
    },
  };
  const { uid, gid } = account();
  chownSync(directory, uid, gid);
  writeFileSync(join(directory, 'patroni.yml'), JSON.stringify(config));
  const patroni = launch('patroni', ['patroni.yml'], { cwd: directory, env, uid, gid });

  let hasCrashed = false;
  /** The database holds Patroni's output open, so the two must go together. */
  const crash = async () => {
    if (hasCrashed) return;
    hasCrashed = true;
    const exited = patroni.kill();
    process.kill(
      Number.parseInt(readFileSync(join(dataDir, 'postmaster.pid'), 'utf8'), 10),
      'SIGQUIT',
    );
    await exited;
  };
  onFinished(async ({ task }) => {
    if (task.result.state === 'fail') console.error(patroni.stderr);
    await crash();
  });
  const sql = async (query) =>
    (
      await launch(
        join(BINARIES, 'psql'),
        [`postgres://postgres@${address}/postgres`, '-XAtc', query],
        { env },
      ).exited
    ).stdout.trim();
  return { sql, crash };
}

test('the standby takes over from a primary that crashes, with a node of the store down', async ({
  onTestFinished,
}) => {
  const cluster = await startCluster();
  const primaryName = async () => (await cluster.client().get('/service/shop/leader'))?.text();
  const first = await startPatroni('first', cluster.endpoints, onTestFinished);
  await expect.poll(primaryName, SLOWLY).toBe('first');
  const second = await startPatroni('second', cluster.endpoints, onTestFinished);
  await first.sql('create table orders as select 1 as id');
  await expect.poll(() => second.sql('select id from orders'), SLOWLY).toBe('1');
  const standby = async () =>
    (await cluster.client().get('/service/shop/members/second'))?.json().state;
  await expect.poll(standby, SLOWLY).toBe('running');

  await (await cluster.leader()).stop({ handOver: false });
  await cluster.leader();
  expect(await primaryName()).toBe('first');

  await first.crash();
  await expect.poll(primaryName, SLOWLY).toBe('second');
  await expect.poll(() => second.sql('select pg_is_in_recovery()'), SLOWLY).toBe('f');
  await second.sql('insert into orders values (2)');
  expect(await second.sql('select sum(id) from orders')).toBe('3');
}, 300_000);
