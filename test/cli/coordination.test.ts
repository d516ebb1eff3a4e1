import { expect, test } from 'vitest';
import { useQuickScrypt } from '../support/quick-scrypt.ts';
import { scratchAddress, startEngine } from '../support/scratch.ts';
import { shellFor, startStore } from './shell.ts';

useQuickScrypt();

const node = (script) => ['--', process.execPath, '-e', script];
const LINGER = "console.log('running'); setInterval(() => {}, 1000)";

test('a lease is granted, shown, renewed, and takes its keys along when it is revoked', async () => {
  const { kv, text, json, run, begin } = await startStore();
  const id = (await text('lease grant 1h')).trim();
  await text(`put worker up --lease ${id}`);
  expect(await json('lease')).toMatchObject([{ id, ttlMs: 3_600_000, keys: ['worker'] }]);
  const renewer = begin(`lease keep-alive ${id}`);
  await renewer.printed('Renewed');
  await text(`lease revoke ${id}`);
  expect(await kv.get('worker')).toBeUndefined();
  expect(await run(`lease show ${id}`)).toMatchObject({ code: 3 });
  expect(await renewer.kill('SIGINT')).toMatchObject({ code: 0 });
});

test('a command waits its turn for a lock, gets the token, and passes its exit code on', async () => {
  const { kv, begin, run, json } = await startStore();
  const held = await kv.lock('job');
  const waiter = begin([
    'lock',
    'job',
    ...node('console.log(process.env.KEELSON_LOCK_TOKEN); process.exit(42)'),
  ]);
  await expect.poll(async () => (await kv.locks())[0].waiters).toBe(1);
  expect(await json('locks')).toMatchObject([{ key: 'job', token: held.token, waiters: 1 }]);
  for (const impatient of [['--try'], ['--wait', '20ms']])
    expect(await run(['lock', 'job', ...impatient, ...node('console.log(1)')])).toMatchObject({
      code: 4,
      stdout: '',
    });
  expect(waiter.stdout).toBe('');

  await held.release();
  const { code, stdout } = await waiter.exited;
  expect(code).toBe(42);
  expect(Number(stdout)).toBeGreaterThan(held.token);
  expect(await kv.locks()).toEqual([]);
});

test('a lock that is stopped while it opens its session exits as one that was not granted', async () => {
  const members = { 1: await scratchAddress(), 2: await scratchAddress() };
  const leaderless = { storage: 'memory', id: 1, members, listenClient: '127.0.0.1:0' };
  const { run } = shellFor((await startEngine(leaderless)).clientAddress);
  const others = process.listeners('SIGINT');
  const handler = () => process.listeners('SIGINT').find((each) => !others.includes(each));
  const exited = run('lock job --timeout 1m');
  await expect.poll(handler).toBeDefined();
  handler()();
  expect(await exited).toMatchObject({ code: 4, stderr: expect.stringContaining('Stopped') });
});

test("the lists of locks and leases show a holder's label, which cannot steer the terminal", async () => {
  const { begin, text, json } = await startStore();
  const label = 'night\nshift \x1b[2J';
  await begin(['lock', 'job', '--session-label', label]).printed('Holding');
  expect(await text('locks')).toMatch(/LABEL\njob .* night\\x0ashift \\x1b\[2J\n$/);
  expect(await json('locks')).toMatchObject([{ key: 'job', label }]);
  expect(await text('lease list')).toContain('night\\x0ashift \\x1b[2J');
});

test('a command that loses its lock is ended, even if it ignores SIGTERM', async () => {
  const { kv, begin } = await startStore();
  const holder = begin(['lock', 'job', ...node(`process.on('SIGTERM', () => {}); ${LINGER}`)]);
  await holder.printed('running');
  await kv.leases.withId((await kv.locks())[0].session).revoke();
  expect(await holder.exited).toMatchObject({
    code: 4,
    stderr: expect.stringContaining('Lost "job"'),
  });
});

test('a leader passes SIGTERM to its command, and the next candidate leads', async () => {
  const { kv, begin, text, run } = await startStore();
  const first = begin(['elect', 'boss', 'one', ...node(LINGER)]);
  await first.printed('running');
  const observer = begin('elect boss --observe');
  await observer.printed('one');
  const second = kv.election('boss').campaign('two');
  expect(await first.kill('SIGTERM')).toMatchObject({ code: 143 });
  await second;
  await observer.printed('one\ntwo\n');
  expect(await text('elect boss')).toBe('two\n');
  expect(await run('elect boss -- ./forgot-the-value')).toMatchObject({ code: 2 });
});

test('root sets up a role, and a user may then do only what it grants', async () => {
  const { kv, run, text, json } = await startStore();
  const root = { env: { KEELSON_USER: 'root', KEELSON_PASSWORD: 'first' } };
  const billing = {
    env: { KEELSON_USER: 'billing', KEELSON_NAMESPACE: 'public' },
    input: 'second\n',
  };
  await kv.put('config/a', '1');
  await text('users register root', { input: 'first\r\n' });
  await text('users add billing', { ...root, input: 'second' });
  await text('roles add readers', root);
  await text('roles grant readers read --prefix config/', root);
  await text('users grant billing readers', root);
  await text('access enable', root);
  expect(await json('users', root)).toContainEqual({ name: 'billing', roles: ['readers'] });
  expect(await text('roles', root)).toMatch(/^readers +read +prefix "config\/"$/m);

  const outcomes = await Promise.all([
    run('get config/a --password-file -', billing),
    run('put config/a 2 --password-file -', billing),
    run('get config/a'),
    run('get config/a --user billing', { env: { KEELSON_PASSWORD: 'wrong' } }),
  ]);
  expect(outcomes.map(({ code }) => code)).toEqual([0, 7, 7, 7]);
  expect(outcomes[0].stdout).toBe('1\n');
});
