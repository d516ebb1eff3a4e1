// Debian's etcdctl, python3-etcd3 and python3-etcd3gw against three nodes, grpcurl, and an import from Debian's etcd.
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startEtcd } from '../../../../scripts/etcd/real-etcd.ts';
import { silentLogger } from '../../../../src/platform/logger.ts';
import { Lifetime } from '../../../../src/server/lifetime.ts';
import { keelson, launch } from '../../../support/processes.ts';
import { scratchAddress, startCluster, startEngine } from '../../../support/scratch.ts';
import { tool } from '../../../system/deployment/tools.ts';
import { base64, startNode, wireTo } from '../support.ts';
import { env, FORMS, withEtcdctl } from './endpoints.ts';

async function keys({ kv, start, run, refusalOf }) {
  const watch = start('watch a --prefix --rev=1 --prev-kv');
  for (const line of ['put a 1', 'put ab 2', 'put a 3']) expect(await run(line)).toBe('OK\n');
  expect(await run('get a --prefix --order=DESCEND')).toBe('ab\n2\na\n3\n');
  expect(await run('get a --rev=2 --print-value-only')).toBe('1\n');
  expect(await run('del ab')).toBe('1\n');
  await watch.printed('PUT\na\n1\nPUT\nab\n2\nPUT\na\n1\na\n3\nDELETE\nab\n2\n');
  await watch.kill();

  const input = 'value("a") = "3"\n\nput won yes\n\nput won no\n\n';
  expect(await run('txn', { input })).toContain('SUCCESS');
  expect((await kv.get('won')).text()).toBe('yes');
  await run('compaction 4');
  expect(await refusalOf('get a --rev=2')).toContain('required revision has been compacted');
  expect(await refusalOf('watch a --rev=2')).toContain('required revision has been compacted');
}

async function leasesAndLocks({ kv, start, run }) {
  const [, id] = /lease (\w+) granted/.exec(await run('lease grant 600'));
  await run(`put leased 1 --lease=${id}`);
  expect(await run(`lease timetolive ${id} --keys`)).toMatch(
    /TTL\(600s\).*attached keys\(\[leased\]\)/,
  );
  expect(await run(`lease keep-alive ${id} --once`)).toContain('TTL(600)');
  expect(await run('lease list')).toContain(id);
  await run(`lease revoke ${id}`);
  expect(await kv.get('leased')).toBeUndefined();

  const observer = start('elect --listen chief');
  const waiters = [];
  for (const [first, second, prefix] of [
    ['lock job', 'lock job', 'job/'],
    ['elect chief one', 'elect chief two', 'chief/'],
  ]) {
    const holder = start(first);
    await holder.printed(prefix);
    const waiter = start(second);
    await expect.poll(() => kv.scan({ prefix }).toArray()).toHaveLength(2);
    expect(waiter.stdout).toBe('');
    await holder.kill('SIGINT');
    await waiter.printed(prefix);
    waiters.push(waiter);
  }
  await observer.printed('two');
  for (const running of [observer, ...waiters]) await running.kill();
}

async function mirror({ endpoints, caFile, kv, start }) {
  const tls = /s:\/\//.test(endpoints[1]) ? ` --dest-cacert=${caFile}` : '';
  await kv.put('from/before', '1');
  const running = start(`make-mirror --prefix=from/ --dest-prefix=to/${tls} ${endpoints[1]}`);
  const copyOf = (key) => async () => (await kv.get(`to/${key}`))?.text() ?? running.stderr;
  await expect.poll(copyOf('before')).toBe('1');
  await kv.put('from/after', '2');
  await expect.poll(copyOf('after')).toBe('2');
  await running.kill();
}

async function maintenance({ directory, engines, endpoints, kv, run, refusalOf }) {
  // With --cluster, it goes from one endpoint to the URLs that the members advertise.
  for (const [flag, to] of [
    ['', endpoints],
    [' --cluster', endpoints[0]],
  ]) {
    const rows = async (command) =>
      JSON.parse(await run(`endpoint ${command}${flag} -w json`, { to }));
    expect((await rows('health')).map(({ health }) => health)).toEqual([true, true, true]);
    expect((await rows('status')).map(({ Status }) => Status.header.member_id)).toEqual([1, 2, 3]);
    const hashes = (await rows('hashkv')).map(({ HashKV }) => HashKV.hash);
    expect(hashes).toEqual([0, 1, 2].map(() => hashes[0]));
    expect((await run(`defrag${flag}`, { to })).match(/Finished/g)).toHaveLength(3);
  }

  expect(await run('alarm list')).toBe('');
  await kv.cluster.changeAlarm({ kind: 'noSpace', member: '0' }, false);
  await kv.cluster.changeAlarm({ kind: 'corrupt', member: '2' }, false);
  const alarms = 'alarm:NOSPACE \nmemberID:2 alarm:CORRUPT \n';
  expect(await run('alarm list')).toBe(alarms);
  expect(await refusalOf('put saved no')).toContain('corrupt cluster');
  expect(await run('alarm disarm')).toBe(alarms);

  await run('put saved yes');
  const [file, dataDir] = [join(directory, 'backup'), join(directory, 'restored')];
  await run(`snapshot save ${file}`, { to: endpoints[0] });
  expect(await keelson('snapshot', 'restore', file, '--data-dir', dataDir)).toMatchObject({
    code: 0,
  });
  expect((await (await startEngine(dataDir)).client().get('saved')).text()).toBe('yes');

  const next = ((await engines[0].waitReady()).id % 3) + 1;
  await run(`move-leader ${next}`);
  await expect.poll(() => engines[next - 1].isLeader).toBe(true);
}

async function members({ engines, endpoints, run }) {
  const [first, peer] = [await scratchAddress(), await scratchAddress()];
  expect(await run(`member add fourth --learner --peer-urls=http://${first}`)).toMatch(
    /Member +4 added/,
  );
  await run(`member update 4 --peer-urls=http://${peer}`);
  await Promise.all(engines.map((engine) => engine.waitReady()));
  const listed = await run('member list');
  expect(listed).toContain(`1, started, member1, http://${engines[0].peerAddress}, `);
  expect(listed).toContain(`${endpoints[0]}, false`);
  expect(listed).toContain(`4, unstarted, , http://${peer}, , true`);

  const fourth = await startEngine({
    storage: 'memory',
    name: 'fourth',
    listenPeer: peer,
    join: [engines[0].peerAddress],
  });
  await fourth.waitReady({ timeoutMs: 30_000 });
  await run('member promote 4');
  await Promise.all(engines.map((engine) => engine.waitReady()));
  expect(await run('member list')).toContain(`4, started, fourth, http://${peer}, , false`);
  await run('member remove 4');
}

async function access({ run, refusalOf }) {
  for (const line of [
    'user add root:secret',
    'user add app:old',
    'role add apps',
    'user grant-role app apps',
    'role grant-permission apps readwrite app/ --prefix',
  ])
    await run(line);
  await run('user passwd app --interactive=false', { input: 'word\n' });
  expect(await run('user get app')).toContain('Roles: apps');
  expect(await run('auth enable')).toContain('Authentication Enabled');
  expect(await refusalOf('get app/a')).toContain('user name is empty');
  expect(await refusalOf('--user=app:old get app/a')).toContain('authentication failed');
  expect(await refusalOf('--user=app:word put other 1')).toContain('permission denied');
  expect(await run('--user=app:word put app/a 1')).toBe('OK\n');
  await run('--user=root:secret auth disable');
  expect(await run('get app/a')).toBe('app/a\n1\n');
  expect(await run('role get apps')).toContain('[app/, app0) (prefix app/)');
  for (const line of [
    'role revoke-permission apps app/ --prefix',
    'user revoke-role app apps',
    'role delete apps',
    'user delete app',
  ])
    await run(line);
  expect([await run('user list'), await run('role list')]).toEqual(['root\n', 'root\n']);
}

test.each(FORMS)('etcdctl: every command, with endpoints as %s', async (form) => {
  const etcdctl = await withEtcdctl(form);
  for (const commands of [keys, leasesAndLocks, mirror, maintenance, members, access])
    await commands(etcdctl);
});

test('an alarm has the effects that it has on a real etcd', async () => {
  const lifetime = new Lifetime(silentLogger);
  onTestFinished(() => lifetime.end());
  const [key, answers] = [base64('k'), []];
  for (const wire of [wireTo(await startEtcd(lifetime)), (await startNode()).wire]) {
    const told = [];
    const ask = async (method, request) => {
      const { code, error, alarms, errors } = await wire.call(method, request);
      told.push({ method, code, error, alarms, errors });
    };
    for (const [at, alarm] of ['Nospace', 'Corrupt'].entries()) {
      const [ID, which] = [at + 1, { alarm, memberID: at * 7 }];
      await ask('Lease/LeaseGrant', { ID, TTL: 600 });
      await ask('KV/Put', { key });
      for (const action of ['Deactivate', 'Activate', 'Activate', 'Get'])
        await ask('Maintenance/Alarm', { ...which, action });
      await ask('Maintenance/Status');
      for (const method of ['Put', 'Range', 'DeleteRange']) await ask(`KV/${method}`, { key });
      for (const operation of ['request_put', 'request_range', 'request_delete_range'])
        await ask('KV/Txn', { failure: [{ [operation]: { key } }] });
      await ask('KV/Compact', { revision: at + 2 });
      await ask('Lease/LeaseGrant', { TTL: 600 });
      for (const method of ['LeaseTimeToLive', 'LeaseRevoke']) await ask(`Lease/${method}`, { ID });
      await ask('Auth/RoleAdd', { name: alarm });
      await ask('Maintenance/Alarm', { ...which, action: 'Deactivate' });
    }
    answers.push(told);
  }
  expect(answers[1]).toEqual(answers[0]);
  expect(answers[0].filter(({ code }) => code === 15).length).toBeGreaterThan(5);
});

test('grpcurl finds every service by reflection, and sends requests that are written for etcd', async () => {
  const { address } = await startNode();
  const start = (...args) =>
    launch(tool('grpcurl'), ['-plaintext', ...args.slice(0, -1), address, args.at(-1)], { env });
  const run = async (...args) => {
    const { code, stdout, stderr } = await start(...args).exited;
    expect(code, stderr).toBe(0);
    return stdout;
  };
  const call = async (method, request) =>
    JSON.parse(await run('-d', JSON.stringify(request), method));
  const services = (await run('list')).trim().split('\n');
  expect(services).toHaveLength(12);
  const described = await run('describe');
  for (const service of services) expect(described).toContain(`${service} is a service`);
  expect(described).toContain('rpc Compact ( .etcdserverpb.CompactionRequest )');

  const [key, value] = [base64('k'), base64('v')];
  const { ID } = await call('etcdserverpb.Lease/LeaseGrant', { TTL: 600 });
  const compare = [{ key, target: 'CREATE', result: 'EQUAL', create_revision: 0 }];
  const success = [{ request_put: { key, value, lease: ID } }];
  expect(await call('etcdserverpb.KV/Txn', { compare, success })).toMatchObject({
    succeeded: true,
  });
  expect(
    await call('etcdserverpb.KV/Range', { key, rangeEnd: 'AA==', sort_order: 'DESCEND' }),
  ).toMatchObject({
    kvs: [{ key, value, lease: ID, modRevision: '2' }],
  });
  expect(await call('keelson.v1.Keelson/Get', { keys: [key] })).toMatchObject({
    found: [{ value }],
  });
  expect(await call('grpc.health.v1.Health/Check', {})).toEqual({ status: 'SERVING' });
  expect(await call('v3lockpb.Lock/Lock', { name: key, lease: ID })).toHaveProperty('key');
  const watch = { create_request: { key, start_revision: 1 } };
  await start('-d', JSON.stringify(watch), 'etcdserverpb.Watch/Watch').printed(
    `"value": "${value}"`,
  );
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
