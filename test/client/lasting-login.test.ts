import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { connect } from '../../src/index.ts';
import { Passwords } from '../../src/kv/serving/passwords.ts';
import { story } from '../kv/story.ts';
import { useQuickScrypt } from '../support/quick-scrypt.ts';
import { startEngine, untilTestEnds } from '../support/scratch.ts';
import { abortOf, failureOf, take, told } from './ways.ts';

useQuickScrypt();

const ALL = { prefix: '' };
const APP = { user: 'app', password: 'first' };

function spyOnVerify() {
  const spy = vi.spyOn(Passwords.prototype, 'verify');
  onTestFinished(() => spy.mockRestore());
  return spy;
}

describe.each(['embedded', 'remote'])('%s', (way) => {
  async function store() {
    const engine = await startEngine({ storage: 'memory', listenClient: '127.0.0.1:0' });
    const open = async (options) =>
      untilTestEnds(
        way === 'remote' ? await connect(engine.clientAddress, options) : engine.client(options),
      );
    const anonymous = await open();
    await anonymous.register('root', 'root');
    await anonymous.register('app', 'first');
    const root = await open({ user: 'root', password: 'root', namespace: 'public' });
    // A new password from root ends the user's logins, and the client is not told.
    const endLogins = (password = 'first') => root.access.setPassword('app', password);
    return { open, anonymous, root, endLogins };
  }

  test('the options log in, to the private namespace unless they say otherwise', async () => {
    const { open, anonymous, root } = await store();
    const kv = await open(APP);
    await kv.put('mine', '1');
    await root.put('shared', '1');
    expect([kv.user, kv.isLoggedIn]).toEqual(['app', true]);
    expect((await anonymous.scan(ALL).toArray()).map(({ key }) => key)).toEqual(['shared']);
  });

  test('calls and watchers go on across the end of a login, and its locks are lost', async () => {
    const { open, anonymous, endLogins } = await store();
    const onSessionLost = vi.fn();
    const kv = await open({ ...APP, onSessionLost });
    const watcher = await kv.watch({ prefix: 'k' });
    const lock = await kv.lock('job');
    await kv.put('k1', 'before');
    await endLogins();
    const [, read] = await Promise.all([kv.put('k2', 'after'), kv.get('k1')]);
    expect(read.text()).toBe('before');
    expect((await take(watcher, 2)).map(told)).toEqual(['put k1 before', 'put k2 after']);
    await abortOf(lock.signal);
    expect(await kv.tryLock('job')).toBeDefined();
    expect(onSessionLost).toHaveBeenCalledOnce();
    expect(await anonymous.count(ALL)).toBe(0);
  });

  test('a password that was changed is tried once, and nothing falls through', async () => {
    const { open, anonymous, endLogins } = await store();
    const kv = await open(APP);
    await kv.put('k', '1');
    await endLogins('second');
    const verify = spyOnVerify();
    expect(await failureOf(kv.put('k', '2'))).toBe('WRONG_PASSWORD');
    for (let round = 0; round < 10; round++) {
      const calls = [kv.put('k', '2'), kv.get('k'), kv.lock('job'), kv.watch('k')];
      expect(await Promise.all(calls.map(failureOf))).toEqual(calls.map(() => 'WRONG_PASSWORD'));
    }
    expect(verify).toHaveBeenCalledOnce();
    expect(await anonymous.count(ALL)).toBe(0);
    await kv.login('app', 'second');
    await endLogins('second');
    expect((await kv.get('k')).text()).toBe('1');
  });

  test('a client that changes its own password logs in again with the new one', async () => {
    const { open, endLogins } = await store();
    const kv = await open(APP);
    await kv.access.setPassword('app', 'second');
    await endLogins('second');
    expect(await failureOf(kv.put('k', '1'))).toBe('no failure');
  });

  test('a call about an unknown user does not cost the login', async () => {
    const { root } = await store();
    const session = await root.session();
    expect(await failureOf(root.access.removeUser('nobody'))).toBe('UNKNOWN_USER');
    expect(await root.session()).toBe(session);
  });

  test('credentials that are wrong or half given never lead to the public namespace', async () => {
    const { open, anonymous } = await store();
    const write = (options) => failureOf(open(options).then((kv) => kv.put('k', '1')));
    expect(await write({ user: 'app', password: 'wrong' })).toBe('WRONG_PASSWORD');
    expect(await write({ user: 'nobody', password: 'x' })).toBe('UNKNOWN_USER');
    expect(await write({ user: 'app', password: undefined })).toBe('INVALID_REQUEST');
    expect(await write({ password: 'first' })).toBe('INVALID_REQUEST');
    expect(await anonymous.count(ALL)).toBe(0);
  });

  test('a close ends the watchers quietly, and is not told as an expiry', async () => {
    const { open } = await store();
    const onSessionLost = vi.fn();
    const kv = await open({ ...APP, onSessionLost });
    const [watcher, lock] = [await kv.watch('k'), await kv.lock('job')];
    const next = watcher.next();
    await kv.close();
    expect(await next).toMatchObject({ done: true });
    expect(lock.signal.reason.message).toMatch(/^The session \d+ has been closed on purpose/);
    expect(onSessionLost).not.toHaveBeenCalled();
    expect(await failureOf(kv.get('k'))).toBe('CLOSED');
  });
});

test('after an outage that outlasts the session, the client logs in with no call to prompt it', () =>
  story({}, async ({ cluster, embedded, remote, restart, until }) => {
    await embedded(1).register('app', 'first');
    const kv = remote(APP);
    await kv.put('k', '1');
    const session = await kv.session();
    for (const id of [1, 2, 3]) cluster.crash(id);
    await abortOf(session.signal);
    expect(await failureOf(kv.put('k', '2', { timeoutMs: 20 }))).toBe('CLUSTER_UNAVAILABLE');
    await restart(1, 2, 3);
    await until(() => kv.isLoggedIn);
    expect((await kv.get('k')).text()).toBe('1');
  }));

test.each(['the options', 'a call'])(
  'an engine that stops ends the watchers of a login by %s quietly',
  async (way) => {
    const engine = await startEngine({ storage: 'memory' });
    await engine.client().register('app', 'first');
    const kv = engine.client(way === 'a call' ? {} : APP);
    if (way === 'a call') await kv.login('app', 'first');
    const next = (await kv.watch('k')).next();
    await engine.stop();
    expect(await next).toMatchObject({ done: true });
    await expect(kv.put('k', '1')).rejects.toThrow(/on purpose|has stopped/);
  },
);

test('the calls that wait for a login have a bound, and those that gave up leave room', async () => {
  const engine = await startEngine({ storage: 'memory' });
  await engine.client().register('app', 'first');
  const check = {};
  const checked = new Promise((resolve) => Object.assign(check, { resolve }));
  spyOnVerify().mockReturnValueOnce(checked);
  const kv = engine.client(APP);
  const [value, waiting] = ['x'.repeat(16 * 1024 * 1024), new AbortController()];
  const puts = Array.from({ length: 33 }, () =>
    failureOf(kv.put('k', value, { signal: waiting.signal, timeoutMs: 60_000 })),
  );
  expect(await puts.pop()).toBe('RATE_LIMITED');
  waiting.abort();
  expect(new Set(await Promise.all(puts))).toEqual(new Set(['ABORTED']));
  const put = failureOf(kv.put('k', 'small'));
  check.resolve();
  expect(await put).toBe('no failure');
});
