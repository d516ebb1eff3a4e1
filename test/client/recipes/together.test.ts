// All the recipes together: under access control, on shards, and as their client ends.
import { expect, test } from 'vitest';
import { connect } from '../../../src/index.ts';
import { launch, ROOT } from '../../support/processes.ts';
import { useQuickScrypt } from '../../support/quick-scrypt.ts';
import { startEngine, untilTestEnds } from '../../support/scratch.ts';
import { recordWarnings } from '../../support/warnings.ts';
import { abortOf, failureOf } from '../ways.ts';

useQuickScrypt();

const PATIENT = { timeoutMs: 30_000 };
const KEYS = [...'abcdefgh'];

/** Each touches only its name, and the keys under the name and a slash. */
const USES = {
  increment: async (kv, name) => expect((await kv.increment(name, 2, PATIENT)).value).toBe(2),
  update: async (kv, name) =>
    expect((await kv.update(name, () => 'v', PATIENT)).written).toBe(true),
  announce: async (kv, name) => (await kv.announce(name, 'v', PATIENT)).close(PATIENT),
  election: async (kv, name) => expect(await kv.election(name).run(() => 1, PATIENT)).toBe(1),
  async mirror(kv, name) {
    const mirror = await kv.mirror({ prefix: `${name}/` }, PATIENT);
    await Promise.all(KEYS.map((key) => kv.put(`${name}/${key}`, key)));
    await expect.poll(() => mirror.entries().map((entry) => entry.text())).toEqual(KEYS);
    expect(mirror.get(`${name}/h`).text()).toBe('h');
    await mirror.close();
  },
  async semaphore(kv, name) {
    const semaphore = kv.semaphore(name, { permits: 2 });
    const held = [await semaphore.acquire(PATIENT), await semaphore.tryAcquire(PATIENT)];
    expect(await semaphore.tryAcquire()).toBeUndefined();
    await Promise.all([semaphore.acquire(), held[0].release(PATIENT)]);
  },
  lockAll: async (kv, name) =>
    (
      await kv.lockAll(
        KEYS.map((key) => `${name}/${key}`),
        PATIENT,
      )
    ).release(PATIENT),
  async queue(kv, name) {
    const [job] = await Promise.all([
      kv.queue(name).take(PATIENT),
      kv.queue(name).push('job', PATIENT),
    ]);
    await job.retry({ delayMs: 1 });
    expect(await (await kv.queue(name).take()).done(PATIENT)).toBe(true);
  },
  async collection(kv, name) {
    await kv.collection(`${name}/`).put('k', [1]);
    expect(await kv.collection(`${name}/`).scan().toArray()).toMatchObject([{ value: [1] }]);
  },
};
const useAll = (kv, nameOf) =>
  Promise.all(Object.entries(USES).map(([recipe, use]) => use(kv, nameOf(recipe))));

async function closedStore(options) {
  const engine = await startEngine({ storage: 'memory', listenClient: '127.0.0.1:0', ...options });
  const root = engine.client(PATIENT);
  await root.register('root', 'secret');
  await root.login('root', 'secret', { namespace: 'public' });
  await root.access.addUser('app', 'secret');
  await root.access.addRole('app');
  await root.access.grantRole('app', 'app');
  await root.access.enable();
  const account = { user: 'app', password: 'secret', namespace: 'public', ...PATIENT };
  return [root, untilTestEnds(await connect(engine.clientAddress, account))];
}

test.each([undefined, 4])(
  'with %s shards, a user needs rights only under the name',
  async (shards) => {
    const warnings = recordWarnings();
    const [root, kv] = await closedStore({ shards });
    for (const recipe of Object.keys(USES)) {
      const isOneKey = ['increment', 'update', 'announce', 'election'].includes(recipe);
      expect([recipe, await failureOf(USES[recipe](kv, recipe))]).toEqual([
        recipe,
        'PERMISSION_DENIED',
      ]);
      await root.access.grantPermission('app', {
        keys: isOneKey ? recipe : { prefix: `${recipe}/` },
        right: 'readWrite',
      });
    }
    await useAll(kv, (recipe) => recipe);
    await root.access.grantPermission('app', { keys: { prefix: 'app/' }, right: 'readWrite' });
    await useAll(kv.prefixed('app/'), (recipe) => recipe);
    expect(warnings()).toEqual([]);
  },
);

test('recipes outlast their login, and a mirror outlasts a permission', async () => {
  const [root, kv] = await closedStore();
  await root.access.grantPermission('app', { keys: { prefix: 'app/' }, right: 'readWrite' });
  const app = kv.prefixed('app/');
  const [mirror, taking] = [await app.mirror('up'), app.queue('q').take()];
  await app.announce('up', 'yes');
  const terms = [];
  void app.election('e').run(({ signal, token }) => terms.push(token) && abortOf(signal));
  await expect.poll(() => terms.length).toBe(1);

  // This ends the user's logins.
  await root.access.setPassword('app', 'secret');
  await root.queue('app/q').push('job');
  expect((await taking).text()).toBe('job');
  await expect
    .poll(() => terms.length === 2 && mirror.get('up')?.lease)
    .toBe((await kv.session()).id);

  await root.access.revokePermission('app', { prefix: 'app/' });
  await expect
    .poll(() => [mirror.isCurrent, mirror.error?.code])
    .toEqual([false, 'PERMISSION_DENIED']);
  await root.access.grantPermission('app', { keys: { prefix: 'app/' }, right: 'read' });
  await expect.poll(() => mirror.isCurrent).toBe(true);
});

test('on shards, they work whatever braces the name and the prefix hold', async () => {
  const kv = (await startEngine({ storage: 'memory', shards: 8 })).client(PATIENT);
  for (const start of ['', '{tag}', '{', '}', '{}', 'a}b{'])
    await useAll(kv, (recipe) => start + recipe);
  for (const prefix of ['p/', 'p{tag}', 'p{'])
    await useAll(kv.prefixed(prefix), (recipe) => recipe);
  expect(() => kv.prefixed('{}').queue('q')).toThrow(
    expect.objectContaining({ code: 'CROSS_SHARD' }),
  );
  const [everywhere, tagged] = [
    await kv.mirror({ prefix: 'p' }),
    await kv.prefixed('p{tag}').mirror({ prefix: '' }),
  ];
  expect([everywhere.revision, tagged.revision > 0]).toEqual([0, true]);
});

test('a misspelt option of a recipe is warned of', async () => {
  const warnings = recordWarnings();
  const kv = (await startEngine({ storage: 'memory' })).client(PATIENT);
  await kv.increment('n', 1, { ttl: 5 });
  await kv.mirror('n', { maxByte: 5 });
  await kv.queue('q').push('', { timeout: 5 });
  expect(warnings().map((message) => /Did you mean (\w+)/.exec(message)?.[1])).toEqual([
    'ttlMs',
    'maxBytes',
    'timeoutMs',
  ]);
});

test('a close or a stop ends every recipe, with no timer or rejection left behind', async () => {
  const program = `
    import { setImmediate as nextTurn } from 'node:timers/promises';
    import { connect, Engine } from 'keelson';
    const active = (kinds) => process.getActiveResourcesInfo().filter((kind) => kinds.test(kind)).length;
    async function begin(kv) {
      await Promise.all([kv.mirror('k'), kv.announce('k', ''), kv.lock('b')]);
      const semaphore = kv.semaphore('s', { permits: 1 });
      await semaphore.acquire();
      const work = ({ signal }) => new Promise((end) => signal.addEventListener('abort', end));
      const waits = [semaphore.acquire(), kv.lockAll(['a', 'b']), kv.queue('q').take(), kv.queue('q').take()];
      const ends = [...waits, kv.election('e').run(work), kv.election('e').run(work)];
      const all = Promise.all(ends.map((end) => end.then(String, ({ code }) => code)));
      while ((await kv.locks()).filter(({ waiters }) => waiters > 0).length < 3);
      return async () => console.log((await all).join());
    }
    for (const way of ['close', 'stop', 'close in an outage']) {
      const engine = await Engine.start({ storage: 'memory', listenClient: '127.0.0.1:0' });
      const options = { timeoutMs: 600_000, sessionTtlMs: 600_000 };
      const kv = way === 'stop' ? engine.client(options) : await connect(engine.clientAddress, options);
      const report = await begin(kv);
      if (way !== 'close') await engine.stop();
      if (way !== 'stop') await kv.close();
      await report();
      await engine.stop();
    }
    // A client that was dialling just then needs a moment, and a timer, to hang up.
    while (active(/TCP|Connect/) > 0) await nextTurn();
    await nextTurn();
    console.log(active(/Timeout/));`;
  const { exited } = launch(process.execPath, ['--input-type=module', '-e', program], {
    cwd: ROOT,
  });
  const line = 'CLOSED,CLOSED,CLOSED,CLOSED,undefined,undefined\n';
  expect(await exited).toEqual({ code: 0, stderr: '', stdout: `${line.repeat(3)}0\n` });
});
