// Debian's etcdctl, python3-etcd3 and python3-etcd3gw against three nodes, and an import from its etcd.
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startEtcd } from '../../../../scripts/etcd/real-etcd.ts';
import { silentLogger } from '../../../../src/platform/logger.ts';
import { Lifetime } from '../../../../src/server/lifetime.ts';
import { keelson, launch } from '../../../support/processes.ts';
import {
  scratchAddress,
  scratchDirectory,
  startCluster,
  startEngine,
} from '../../../support/scratch.ts';
import { base64, wireTo } from '../support.ts';

/** No proxy, and no ETCDCTL_ setting of whoever runs this. */
const env = { PATH: process.env.PATH };

async function withEtcdctl() {
  const cluster = await startCluster();
  const start = (line, endpoints = cluster.endpoints) =>
    launch('etcdctl', [`--endpoints=${endpoints}`, ...line.split(' ')], { env });
  const run = async (...args) => {
    const { code, stdout, stderr } = await start(...args).exited;
    expect(code, stderr).toBe(0);
    return stdout + stderr;
  };
  return { cluster, start, run, refusalOf: async (line) => (await start(line).exited).stderr };
}

test('etcdctl: put, get, del, txn, watch and compaction', async () => {
  const { cluster, start, run, refusalOf } = await withEtcdctl();
  const watch = start('watch a --prefix --rev=1 --prev-kv');
  for (const line of ['put a 1', 'put ab 2', 'put a 3']) expect(await run(line)).toBe('OK\n');
  expect(await run('get a --prefix --order=DESCEND')).toBe('ab\n2\na\n3\n');
  expect(await run('get a --rev=2 --print-value-only')).toBe('1\n');
  expect(await run('del ab')).toBe('1\n');
  await watch.printed('PUT\na\n1\nPUT\nab\n2\nPUT\na\n1\na\n3\nDELETE\nab\n2\n');

  const script = 'value("a") = "3"\n\nput won yes\n\nput won no\n\n';
  const txn = launch(
    'sh',
    ['-c', 'printf %s "$1" | etcdctl --endpoints="$2" txn', 'sh', script, cluster.endpoints[0]],
    { env },
  );
  expect((await txn.exited).stdout).toContain('SUCCESS');
  expect((await cluster.client().get('won')).text()).toBe('yes');
  await run('compaction 4');
  expect(await refusalOf('get a --rev=2')).toContain('required revision has been compacted');
  expect(await refusalOf('watch a --rev=2')).toContain('required revision has been compacted');
});

test('etcdctl: lease, lock and elect', async () => {
  const { start, run } = await withEtcdctl();
  const [, id] = /lease (\w+) granted/.exec(await run('lease grant 600'));
  await run(`put leased 1 --lease=${id}`);
  expect(await run(`lease timetolive ${id} --keys`)).toMatch(
    /TTL\(600s\).*attached keys\(\[leased\]\)/,
  );
  expect(await run(`lease keep-alive ${id} --once`)).toContain('TTL(600)');
  expect(await run('lease list')).toContain(id);
  await run(`lease revoke ${id}`);
  expect(await run('get leased')).toBe('');

  const observer = start('elect --listen chief');
  for (const [first, second, prefix] of [
    ['lock job', 'lock job', 'job/'],
    ['elect chief one', 'elect chief two', 'chief/'],
  ]) {
    const holder = start(first);
    await holder.printed(prefix);
    const waiter = start(second);
    await expect
      .poll(async () => (await run(`get ${prefix} --prefix --keys-only`)).split(prefix).length)
      .toBe(3);
    expect(waiter.stdout).toBe('');
    await holder.kill('SIGINT');
    await waiter.printed(prefix);
  }
  await observer.printed('two');
});

test('etcdctl: member, endpoint, move-leader, alarm, defrag and snapshot', async () => {
  const { cluster, run } = await withEtcdctl();
  expect((await run('endpoint health --cluster')).match(/is healthy/g)).toHaveLength(3);
  expect(
    JSON.parse(await run('endpoint status -w json')).map(({ Status }) => Status.header.member_id),
  ).toEqual([1, 2, 3]);
  expect(
    new Set(JSON.parse(await run('endpoint hashkv -w json')).map(({ HashKV }) => HashKV.hash)).size,
  ).toBe(1);
  expect(await run('alarm list')).toBe('');
  expect((await run('defrag')).match(/Finished/g)).toHaveLength(3);
  const next = ((await cluster.leader()).id % 3) + 1;
  await run(`move-leader ${next}`);
  expect((await cluster.leader()).id).toBe(next);

  const [peer, directory] = [await scratchAddress(), await scratchDirectory()];
  expect(await run(`member add fourth --learner --peer-urls=http://${peer}`)).toMatch(
    /Member +4 added/,
  );
  const { peerAddress } = (await cluster.client().cluster.members())[0];
  const fourth = await startEngine({
    dataDir: join(directory, 'n4'),
    id: 4,
    listenPeer: peer,
    join: [peerAddress],
  });
  await fourth.waitReady({ timeoutMs: 30_000 });
  await run('member promote 4');
  expect(await run('member list')).toContain(`4, started, node-4, http://${peer}, , false`);
  await run('member remove 4');

  await run('put saved yes');
  const [file, dataDir] = [join(directory, 'backup'), join(directory, 'restored')];
  await run(`snapshot save ${file}`, cluster.endpoints[0]);
  expect(await keelson('snapshot', 'restore', file, '--data-dir', dataDir)).toMatchObject({
    code: 0,
  });
  expect((await (await startEngine(dataDir)).client().get('saved')).text()).toBe('yes');
});

test('etcdctl: user, role and auth', async () => {
  const { run, refusalOf } = await withEtcdctl();
  for (const line of [
    'user add root:secret',
    'user add app:word',
    'role add apps',
    'user grant-role app apps',
  ])
    await run(line);
  await run('role grant-permission apps readwrite app/ --prefix');
  expect(await run('auth enable')).toContain('Authentication Enabled');
  expect(await refusalOf('get app/a')).toContain('user name is empty');
  expect(await refusalOf('--user=app:wrong get app/a')).toContain('authentication failed');
  expect(await refusalOf('--user=app:word put other 1')).toContain('permission denied');
  expect(await run('--user=app:word put app/a 1')).toBe('OK\n');
  expect(await run('--user=root:secret user list')).toBe('app\nroot\n');
  expect(await run('--user=root:secret role get apps')).toContain('[app/, app0) (prefix app/)');
  await run('--user=root:secret auth disable');
  expect(await run('get app/a')).toBe('app/a\n1\n');
});

test.each(['over_grpc.py', 'over_json.py'])('Python: %s', async (script) => {
  const cluster = await startCluster();
  const { code, stderr } = await launch(
    '/usr/bin/python3',
    [join(import.meta.dirname, script), ...cluster.endpoints],
    { env },
  ).exited;
  expect(code, stderr).toBe(0);
  expect((await cluster.client().get('from-python')).text()).toBe('done');
});

test('keelson import copies a real etcd, large values and leases included', async () => {
  const lifetime = new Lifetime(silentLogger);
  onTestFinished(() => lifetime.end());
  const [source, cluster] = [await startEtcd(lifetime), await startCluster()];
  const [from, to] = [wireTo(source), wireTo(cluster.endpoints[0])];
  const { ID } = await from.call('Lease/LeaseGrant', { TTL: 600 });
  const put = (key, value, lease = 0) =>
    from.call('KV/Put', { key: base64(key), value: base64(value), lease });
  await Promise.all(
    Array.from({ length: 600 }, (_, at) => put(`\xff${at}`, `\0${at}`, at % 2 ? ID : 0)),
  );
  // Together they are too large for one reply.
  for (let at = 0; at < 70; at++) await put(`large${at}`, 'x'.repeat(1_000_000));

  const { stdout } = await keelson(
    'import',
    '--from-etcd',
    source,
    '--endpoints',
    String(cluster.endpoints),
    '--timeout',
    '30s',
  );
  expect(stdout).toContain('Imported 670 keys and 1 lease');
  const read = async (wire) =>
    (await wire.call('KV/Range', { key: base64('large69'), range_end: base64('\0') })).kvs.map(
      ({ key, value, lease }) => [key, value, lease],
    );
  expect(await read(to)).toEqual(await read(from));
  expect(await to.call('Lease/LeaseTimeToLive', { ID })).toMatchObject({ grantedTTL: '600' });
});
