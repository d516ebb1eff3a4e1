// Logging in by a client certificate's name, and by a password that came as a hash.
import { once } from 'node:events';
import { request } from 'node:https';
import { json } from 'node:stream/consumers';
import { setImmediate } from 'node:timers/promises';
import { credentials } from '@grpc/grpc-js';
import { hashSync } from 'bcryptjs';
import { expect, test } from 'vitest';
import { Wire } from '../../../scripts/etcd/wire.ts';
import { connect } from '../../../src/client/connect.ts';
import { systemBcrypt } from '../../../src/platform/bcrypt.ts';
import { scratchAuthority } from '../../support/certificates.ts';
import { fastForward, useFastForward } from '../../support/fast-forward.ts';
import { useQuickScrypt } from '../../support/quick-scrypt.ts';
import {
  scratchAddress,
  scratchDirectory,
  startEngine,
  untilTestEnds,
} from '../../support/scratch.ts';
import { base64, duplex, enableAuth, startNode } from './support.ts';

useFastForward();
useQuickScrypt();

const NO_USER = { error: 'etcdserver: user name is empty' };
const DENIED = { error: 'etcdserver: permission denied' };
const put = (wire, key, headers) => wire.call('KV/Put', { key: base64(key) }, headers);

async function withCertificates() {
  const authority = await scratchAuthority();
  const { certFile, keyFile } = await authority.issue();
  const tls = { certFile, keyFile, clientCaFile: authority.caFile, listenClient: '127.0.0.1:0' };
  const as = async (name, { clientAddress }) => {
    const { key, cert } = await authority.issue({ name });
    const pems = [authority.ca, key, cert].map((pem) => Buffer.from(pem));
    const address = clientAddress.replace('127.0.0.1', 'localhost');
    return untilTestEnds(new Wire(address, credentials.createSsl(...pems)));
  };
  const startWith = async (options) => {
    const engine = await startEngine({ ...tls, ...options });
    await fastForward(engine.waitReady({ timeoutMs: 30_000 }));
    return engine;
  };
  return { authority, as, startWith };
}

test("a certificate has its user's rights, through a follower too, and a token goes before it", async () => {
  const { as, startWith } = await withCertificates();
  const members = { 1: await scratchAddress(), 2: await scratchAddress() };
  const engines = await Promise.all(
    [1, 2].map((id) => startWith({ id, members, storage: 'memory' })),
  );
  await expect
    .poll(async () => (await engines[0].client().cluster.status()).clusterVersion)
    .toBe(2);
  const follower = engines.find(({ isLeader }) => !isLeader);
  const [root, app, stranger] = await Promise.all(
    ['root', 'app', 'nobody'].map((name) => as(name, follower)),
  );
  const tokenOf = await enableAuth(stranger);

  const watch = duplex(app, 'Watch/Watch');
  expect(await watch.ask({ create_request: { key: base64('app/1') } })).toMatchObject({
    created: true,
  });
  expect(await put(app, 'app/1')).toMatchObject({ header: { revision: '2' } });
  expect((await watch.next()).events).toHaveLength(1);
  expect(await put(app, 'other')).toMatchObject(DENIED);
  expect(await app.call('Auth/UserList')).toMatchObject(DENIED);
  expect(
    await app.call('Auth/UserChangePassword', { name: 'app', password: 'mine' }),
  ).toMatchObject(DENIED);
  expect(await stranger.call('Lease/LeaseGrant', { TTL: 60 })).toMatchObject(DENIED);

  expect(await put(root, 'other', await tokenOf('app'))).toMatchObject(DENIED);
  expect(await put(root, 'other', { token: 'ended.1' })).toMatchObject({
    error: 'etcdserver: invalid auth token',
  });
  expect(await put(root, 'other', { 'grpcgateway-accept': '*/*' })).toMatchObject(NO_USER);
  for (const token of ['client-certificate:root', `${'0'.repeat(48)}root`])
    expect(await put(app, 'other', { token })).toMatchObject({
      error: 'etcdserver: invalid auth token',
    });

  await root.call('Auth/UserAdd', {
    name: '\u043a\u0438\u043b\u044c',
    options: { no_password: true },
  });
  await root.call('Auth/UserGrantRole', { user: '\u043a\u0438\u043b\u044c', role: 'app' });
  expect(await put(await as('\u043a\u0438\u043b\u044c', follower), 'app/2')).toHaveProperty(
    'header',
  );
  await root.call('Auth/UserDelete', { name: 'app' });
  expect(await put(app, 'app/1')).toMatchObject(DENIED);
});

test('a watch from before access control was turned on goes on with the rights of its certificate', async () => {
  const { as, startWith } = await withCertificates();
  const engine = await startWith({ storage: 'memory' });
  const [root, app] = await Promise.all(['root', 'app'].map((name) => as(name, engine)));
  const [allowed, barred] = [duplex(app, 'Watch/Watch'), duplex(app, 'Watch/Watch')];
  await allowed.ask({ create_request: { key: base64('app/1') } });
  await barred.ask({ create_request: { key: base64('other') } });
  await enableAuth(root);
  for (const key of ['app/1', 'other']) await put(root, key);
  expect(await allowed.next()).toMatchObject({ events: [{ kv: { key: base64('app/1') } }] });
  expect((await barred.next()).cancel_reason).toContain(DENIED.error);
});

test("a certificate is no login to Keelson's own API or the JSON gateway, or while access control is off", async () => {
  const { authority, as, startWith } = await withCertificates();
  const engine = await startWith({ storage: 'memory' });
  const root = await as('root', engine);
  await enableAuth(root);
  const [{ ca }, { cert, key }] = [authority, await authority.issue({ name: 'root' })];
  const kv = untilTestEnds(await connect([engine.clientAddress], { tls: { ca, cert, key } }));
  await expect(kv.get('k')).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
  const posted = request(`https://${engine.clientAddress}/v3/kv/range`, {
    method: 'POST',
    ca,
    cert,
    key,
    agent: false,
  });
  const [response] = await once(posted.end(JSON.stringify({ key: base64('k') })), 'response');
  expect(await json(response)).toMatchObject(NO_USER);

  expect(await root.call('Auth/AuthDisable')).toHaveProperty('header');
  await kv.register('private', 'password');
  expect(await root.call('Auth/UserDelete', { name: 'private' })).toMatchObject(NO_USER);
});

test('a store that was closed at version 1 takes no certificate for a login until it is told to', async () => {
  const { as, startWith } = await withCertificates();
  const dataDir = await scratchDirectory();
  const outcomeWith = async (options, first = () => {}) => {
    const engine = await startWith({ dataDir, ...options });
    const root = await as('root', engine);
    await first(root, engine.client());
    const { error } = await put(root, 'k');
    await engine.stop();
    return error;
  };
  const enableAgain = async (_, kv) => {
    await kv.login('root', 'root', { namespace: 'public' });
    await expect.poll(async () => (await kv.cluster.status()).clusterVersion).toBe(2);
    await kv.access.enable();
  };
  expect(await outcomeWith({ maxClusterVersion: 1, clientCertAuth: true }, enableAuth)).toBe(
    NO_USER.error,
  );
  expect(await outcomeWith({}, enableAgain)).toBe(NO_USER.error);
  expect(await outcomeWith({ clientCertAuth: true })).toBeUndefined();
});

test('clientCertAuth: false keeps certificates from being logins, and true needs their authority', async () => {
  const { as, startWith } = await withCertificates();
  const root = await as('root', await startWith({ storage: 'memory', clientCertAuth: false }));
  await enableAuth(root);
  expect(await put(root, 'k')).toMatchObject(NO_USER);
  await expect(startEngine({ storage: 'memory', clientCertAuth: true })).rejects.toThrow(
    'clientCaFile',
  );
});

const hashed = (password, cost = 4) => base64(hashSync(password, cost));

test('a password that is given as a hash logs in, and the hash does not', async () => {
  const { wire } = await startNode();
  const { token } = await (await enableAuth(wire))('root');
  const logIn = async (password) =>
    'token' in (await wire.call('Auth/Authenticate', { name: 'u', password }));
  await wire.post('auth/user/add', { name: 'u', hashedPassword: hashed('first') }, token);
  expect([await logIn('first'), await logIn('')]).toEqual([true, false]);
  const hashedPassword = hashed('second');
  await wire.post('auth/user/changepw', { name: 'u', hashedPassword }, token);
  expect([await logIn('first'), await logIn(atob(hashedPassword)), await logIn('second')]).toEqual([
    false,
    false,
    true,
  ]);
});

test.each([
  ['is not a bcrypt hash', base64('scrypt$2$$'), {}],
  ['is not a bcrypt hash', '!', {}],
  ['has a bcrypt cost of 31', base64(`$2a$31$${'a'.repeat(53)}`), {}],
  ['needs version 2', hashed('password'), { maxClusterVersion: 1 }],
])('a hash that %s is refused', async (cause, hashedPassword, options) => {
  const { wire } = await startNode(options);
  expect((await wire.post('auth/user/add', { name: 'u', hashedPassword })).error).toContain(cause);
  expect((await wire.call('Auth/UserList')).users).toBeUndefined();
});

test('the event loop turns while bcrypt works', async () => {
  const hash = hashSync('password', 4);
  await systemBcrypt('password', hash);
  let [turns, matches] = [0, undefined];
  void systemBcrypt('password', hash.replace('$04$', '$10$')).then((result) => {
    matches = result;
  });
  for (; matches === undefined; turns++) await setImmediate();
  // On this thread, bcryptjs would let it turn once in 100 ms.
  expect([matches, turns > 20]).toEqual([false, true]);
});
