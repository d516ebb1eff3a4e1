// A store with access control on: its founding, what anonymous callers can cost it, and its passwords.
import { existsSync } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { connect } from '../../src/client/index.ts';
import { Engine } from '../../src/index.ts';
import { putRequest } from '../../src/protocol/requests.ts';
import { shellFor } from '../cli/shell.ts';
import { failureOf } from '../client/ways.ts';
import { useQuickScrypt } from '../support/quick-scrypt.ts';
import { scratchDirectory, startCluster, startEngine, untilTestEnds } from '../support/scratch.ts';
import { addressOf, Site } from '../support/site.ts';

useQuickScrypt();

const DENIED = 'PERMISSION_DENIED';

async function fileOf(content) {
  const path = join(await scratchDirectory(), 'root.txt');
  await writeFile(path, content);
  return path;
}

async function closedStore(options) {
  const engine = await startEngine({
    storage: 'memory',
    rootPasswordFile: await fileOf('secret\n'),
    ...options,
  });
  const root = engine.client();
  await root.login('root', 'secret', { namespace: 'public' });
  return { engine, root, anonymous: engine.client() };
}

test('servers are founded closed, and show their status and give a backup with no quorum', async () => {
  const file = await fileOf('secret\n');
  const quick = { electionTimeoutMs: 150, heartbeatMs: 30 };
  const { engines } = await startCluster({ engine: { ...quick, rootPasswordFile: file } });
  const endpoint = engines[0].clientAddress;
  const stranger = untilTestEnds(await connect([endpoint], { timeoutMs: 30_000 }));
  expect(await failureOf(stranger.register('root', 'mine'))).toBe(DENIED);
  const { run, text } = shellFor(endpoint);
  const root = `--user root --password-file ${file}`;
  await text(`put k v ${root} --timeout 30s`);

  await Promise.all(engines.slice(1).map((engine) => engine.stop({ handOver: false })));
  const operator = engines[0].client();
  await operator.login('root', 'secret', { withoutQuorum: true });
  await expect.poll(async () => (await operator.cluster.status()).leaderId).toBeUndefined();
  const { code, stdout } = await run(`status ${root}`);
  expect(code).toBe(5);
  expect(stdout).toMatch(/^1 .* (?:follower|candidate) .*\n2 .* offline .*\n3 .* offline /m);
  expect((await run('status --user root', { env: { KEELSON_PASSWORD: 'wrong' } })).stdout).toBe('');
  expect((await run('status')).stdout).toBe('');
  await text(`snapshot save ${file}.snap --allow-stale ${root}`);

  const post = (name, body, token) =>
    fetch(`http://${endpoint}/api/${name}`, {
      method: 'POST',
      headers: token ? { 'keelson-token': token } : {},
      body: JSON.stringify(body),
    }).then((response) => response.json());
  const { token } = await post('login', { user: 'root', password: 'secret', isPublic: true });
  expect((await post('cluster', {}, token)).nodes[0].report.status).toMatchObject({ id: 1 });
  expect(await post('get', { key: 'k', isLocal: true }, token)).toMatchObject({ code: DENIED });
});

test('a login without a quorum ends with its password, and allows no backup but to root', async () => {
  const { engine, root } = await closedStore();
  await root.access.addUser('viewer', 'first');
  const viewer = engine.client();
  await viewer.login('viewer', 'first', { withoutQuorum: true });
  expect(await viewer.cluster.members()).toHaveLength(1);
  expect(await failureOf(viewer.cluster.backup().next())).toBe(DENIED);
  expect(await failureOf(viewer.put('k', ''))).toBe(DENIED);
  await root.access.setPassword('viewer', 'second');
  expect(await failureOf(viewer.cluster.status())).toBe('WRONG_PASSWORD');
});

test('a user who is locked out is refused without a quorum too, even with a password that the node knows', async () => {
  const { engine } = await closedStore();
  const login = (password) => engine.client().login('root', password, { withoutQuorum: true });
  await login('secret');
  for (let guess = 0; guess < 5; guess++)
    expect(await failureOf(login(`guess ${guess}`))).toBe('WRONG_PASSWORD');
  expect(await failureOf(login('secret'))).toBe('RATE_LIMITED');
});

test('a replaced password gets no backup from a node that catches up for it', async () => {
  const [site, one, , three] = await Site.found(3);
  await site.run(one.kv.register('root', 'old'));
  await site.run(one.kv.login('root', 'old', { namespace: 'public' }));
  await site.run(one.kv.access.enable());
  await site.tick(200);
  const stopDropping = site.network.intercept(({ to, message }) =>
    to === 3 && message.type === 'append' ? 'drop' : undefined,
  );
  await site.run(one.kv.access.setPassword('root', 'new'));
  await site.run(three.kv.login('root', 'old', { withoutQuorum: true }));
  site.timeline.after(50, stopDropping);
  expect(await site.run(failureOf(three.kv.cluster.backup().next()))).toBe('WRONG_PASSWORD');
});

test('the file founds a cluster and no more: a later password stands, and the file may go', async () => {
  const options = {
    dataDir: await scratchDirectory(),
    storage: 'wal',
    rootPasswordFile: await fileOf('secret'),
  };
  const { engine, root } = await closedStore(options);
  await root.access.setPassword('root', 'later');
  await engine.stop();
  await rm(options.rootPasswordFile);
  const kv = (await startEngine(options)).client();
  expect(await failureOf(kv.login('root', 'secret'))).toBe('WRONG_PASSWORD');
  await kv.login('root', 'later');
});

test('a cluster that is open stays so, and warns that the file has not closed it', async () => {
  const [site, one] = await Site.found(1);
  await one.start({ rootPasswordFile: '/nowhere' });
  await site.fill(1, one);
  await site.tick(100);
  expect(
    one.count('access control is off: rootPasswordFile turns it on only when a cluster is created'),
  ).toBe(1);
});

test('a founder with no root password is of another cluster than those that have one', async () => {
  const site = new Site();
  const members = { 1: addressOf(1), 2: addressOf(2) };
  const closed = site.add({ id: 1, members, rootPasswordFile: await fileOf('secret') });
  const open = await site.add({ id: 2, members }).start();
  // The file is real, so it is read in real time.
  const starting = closed.launch();
  await expect.poll(() => site.tick(10).then(() => closed.node)).toBeDefined();
  await starting;
  expect(await failureOf(site.run(open.kv.put('k', '')))).toBe('CLUSTER_UNAVAILABLE');
});

test.each([
  ['with a Windows line end', 'sécret\r\n'],
  ['with a byte-order mark', '\uFEFFsécret\n\n'],
  ['in UTF-16', Buffer.from('\uFEFFsécret\r\n', 'utf16le')],
])('a password file %s is read as it was typed', async (_, content) => {
  const engine = await startEngine({ storage: 'memory', rootPasswordFile: await fileOf(content) });
  await expect(engine.client().login('root', 'sécret')).resolves.toBeUndefined();
});

test.each([
  ['\n', 'it is empty'],
  ['one\ntwo\n', 'more than one line'],
  [Buffer.from('sécret', 'latin1'), 'neither UTF-8 nor UTF-16'],
  ['x'.repeat(2000), 'the limit is 1024'],
])('a password file that is no password founds nothing (%#)', async (content, cause) => {
  const [dataDir, rootPasswordFile] = [await scratchDirectory(), await fileOf(content)];
  await expect(Engine.start({ dataDir, rootPasswordFile })).rejects.toMatchObject({
    code: 'INVALID_CONFIG',
    message: expect.stringMatching(`${rootPasswordFile}.*${cause}`),
  });
  expect(existsSync(join(dataDir, 'identity'))).toBe(false);
});

test('a call that will be refused does not reach the log', async () => {
  const { engine, root, anonymous } = await closedStore();
  await root.access.addUser('idle', 'secret');
  const idle = engine.client({ sessionTtlMs: 3_600_000 });
  await idle.login('idle', 'secret', { namespace: 'public' });
  await root.logout();
  const { lastIndex } = await idle.cluster.status();
  const calls = [
    anonymous.put('k', 'x'.repeat(100_000)),
    anonymous.txn({ do: [{ delete: 'k' }] }),
    anonymous.leases.grant({ ttlMs: 1000 }),
    anonymous.leases.withId('1').keepAlive(),
    anonymous.compact(1),
    anonymous.register('me', 'secret'),
    anonymous.access.disable(),
    anonymous.cluster.clearAlarms(),
    idle.put('k', ''),
    idle.access.addRole('mine'),
  ];
  expect(await Promise.all(calls.map(failureOf))).toEqual(calls.map(() => DENIED));
  const forged = anonymous.scope.context.caller.call(putRequest('k', ''), {}, 'x'.repeat(48));
  expect(await failureOf(forged)).toBe('UNKNOWN_USER');
  expect((await idle.cluster.status()).lastIndex).toBe(lastIndex);
});

test('the retry of the write that closed the store gets its first answer', async () => {
  const kv = (await startEngine({ storage: 'memory' })).client();
  await kv.access.addUser('root', 'secret');
  await kv.access.grantRole('root', 'root');
  const id = { client: 'operator', sequence: 1, oldestPending: 1, sinceIndex: 0 };
  const enable = () =>
    kv.scope.context.caller.call(
      { type: 'changeAccess', action: 'enable', user: '', role: '' },
      {},
      undefined,
      id,
    );
  expect(await enable()).toEqual(await enable());
  expect(await failureOf(kv.put('k', ''))).toBe(DENIED);
});

test('no password is taken that another would match', async () => {
  const engine = await startEngine({ storage: 'memory', listenClient: '127.0.0.1:0' });
  const add = (name, password) =>
    fetch(`http://${engine.clientAddress}/v3/auth/user/add`, {
      method: 'POST',
      body: Buffer.from(`{"name":"${name}","password":"${password}"}`, 'latin1'),
    }).then((response) => response.text());
  for (const password of ['a\xff', 'a\\ud800', 'a\\ufffd'])
    expect(await add('app', password)).toContain('not valid UTF-8');
  expect(await add('app\xff', 'secret')).toContain('not valid UTF-8');
  expect(await add('app', 'a\\u0000')).toContain('zero byte');

  const kv = engine.client();
  await kv.register('app', 'secret');
  expect(await failureOf(kv.login('app', 'secret\0'))).toBe('WRONG_PASSWORD');
});
