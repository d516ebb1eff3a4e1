import { expect, test } from 'vitest';
import { abortOf, failureOf } from '../client/ways.ts';
import { useQuickScrypt } from '../support/quick-scrypt.ts';
import { clientOf, KEY_PLACES, SHORT_LOG, story } from './story.ts';

useQuickScrypt();

const callsOf = ({ calls }, name) => calls.find(({ operation }) => operation === name)?.count ?? 0;

test.each(['embedded', 'remote'])(
  'a session, %s, keeps its lock and its queue across changes of leader',
  (way) =>
    story({}, async (stage) => {
      const [holder, waiter] = [clientOf(way, stage), clientOf(way, stage)];
      const lock = await holder.lock('job');
      let next;
      const waiting = waiter.lock('job').then((granted) => {
        next = granted;
      });
      for (let round = 0; round < 6; round++) await stage.depose().then(() => stage.sleep(3000));
      if (way === 'remote') await stage.restart(1, 2, 3).then(() => stage.sleep(12_000));
      expect([lock.signal.aborted, next]).toEqual([false, undefined]);
      await lock.release();
      await waiting;
      expect(next.token).toBeGreaterThan(lock.token);
    }),
);

test('a session opens when it is needed and renews every 2 s, and a waiter does not poll', () =>
  story({}, async ({ cluster, remote, sleep, statusOf }) => {
    const kv = remote();
    await kv.put('k', '');
    expect(await statusOf(cluster.leader)).toMatchObject({ leaseCount: 0 });
    await kv.lock('job');
    void kv.lock('job');
    await sleep(21_000);
    const status = await statusOf(cluster.leader);
    expect(['renewLease', 'lock', 'awaitClaim'].map((name) => callsOf(status, name))).toEqual([
      10, 2, 2,
    ]);
  }));

test('a holder that is cut off knows it before the lock passes on, and then has a new session', () =>
  story({}, async ({ cluster, remote, followers, until }) => {
    const [near, far] = followers();
    const happenings = [];
    const onSessionLost = ({ id }, { code }) => happenings.push(`${id} ${code}`);
    const holder = remote({ nodes: [near], onSessionLost });
    const lock = await holder.lock('job');
    const { id } = await holder.session();
    void abortOf(lock.signal).then(() => happenings.push('aborted'));
    cluster.partition([near]);
    const next = await remote({ nodes: [far] }).lock('job');
    expect(happenings).toEqual(['aborted', `${id} SESSION_EXPIRED`]);

    cluster.heal();
    await until(async () => (await holder.leases.list()).length >= 2);
    expect((await holder.session()).id).not.toBe(id);
    expect(await holder.txn({ if: [lock.fence] })).toMatchObject({ succeeded: false });
    expect(await holder.txn({ if: [next.fence] })).toMatchObject({ succeeded: true });
  }));

test('a holder that wakes from a pause finds its signal aborted before any timer has run', () =>
  story({}, async ({ remote }) => {
    const holder = remote();
    const lock = await holder.lock('job');
    holder.clock.pause();
    await remote().lock('job');
    expect(lock.signal.aborted).toBe(true);
  }));

test('a waiter whose session has ended is passed over', () =>
  story({}, async ({ remote, sleep }) => {
    const [holder, absent, last] = [remote(), remote(), remote()];
    const lock = await holder.lock('job');
    const skipped = failureOf(absent.lock('job'));
    await sleep(100);
    const waiting = last.lock('job');
    absent.clock.pause();
    await sleep(11_000);
    await lock.release();
    expect((await waiting).token).toBe(lock.token + 2);
    absent.clock.resume();
    expect(await skipped).toBe('SESSION_EXPIRED');
  }));

test('a waiter that hears of its grant only after its session has ended does not take it', () =>
  story({}, async ({ remote, sleep }) => {
    const [holder, slow] = [remote(), remote()];
    const lock = await holder.lock('job');
    const waiting = failureOf(slow.lock('job'));
    await sleep(100);
    slow.clock.pause();
    await lock.release();
    await holder.lock('job');
    slow.clock.resume();
    expect(await waiting).toBe('SESSION_EXPIRED');
  }));

test('a waiter whose grant is taken away before it hears of it queues again', () =>
  story({}, async ({ cluster, remote, embedded, followers, sleep }) => {
    const [near] = followers();
    const holder = embedded(cluster.leader);
    const lock = await holder.lock('job');
    const waiting = remote({ nodes: [near] })
      .lock('job')
      .catch((error) => error);
    await sleep(100);
    cluster.partition([near]);
    await sleep(1500);
    await lock.release();
    await holder.delete('job');
    cluster.heal();
    expect(await waiting).toMatchObject({ token: lock.token + 4 });
  }));

test('a waiter whose node catches up by snapshot learns of its grant', () =>
  story(SHORT_LOG, async ({ cluster, embedded, followers, sleep, bySnapshot }) => {
    const [behind] = followers();
    const holder = embedded(cluster.leader);
    const lock = await holder.lock('job');
    const waiting = embedded(behind).lock('job');
    await sleep(100);
    await bySnapshot(behind, () => lock.release().then(() => holder));
    expect((await waiting).token).toBe(lock.token + 2);
  }));

test('a read that waits for a snapshot finds the time left of a lease that came in it', () =>
  story(SHORT_LOG, async ({ cluster, embedded, followers, sleep }) => {
    const [[behind], kv] = [followers(), embedded(cluster.leader)];
    const drop = (isLost) =>
      cluster.network.intercept(({ to, message }) =>
        to === behind && isLost(message.type) ? 'drop' : undefined,
      );
    const sendEntries = drop((type) => type === 'append');
    const sendSnapshot = drop((type) => type === 'snapshotChunk');
    const { id } = await kv.leases.grant({ ttlMs: 600_000 });
    for (let round = 0; round < 30; round++) await kv.put('filler', 'x'.repeat(500));
    await kv.cluster.takeSnapshot({});
    const asking = embedded(behind).leases.withId(id).status();
    await sleep(100);
    sendEntries();
    sendSnapshot();
    expect((await asking).remainingMs).toBeGreaterThan(500_000);
  }));

test('after its session ends, a login fails every call until it logs out or in again', () =>
  story({}, async ({ remote, sleep, depose }) => {
    const kv = remote();
    await kv.register('billing', 'secret');
    await kv.login('billing', 'secret');
    await depose();
    await kv.put('k', 'private');
    kv.clock.pause();
    await sleep(12_000);
    kv.clock.resume();
    expect([kv.user, kv.isLoggedIn]).toEqual(['billing', false]);
    const calls = [kv.get('k'), kv.put('k', 'x'), kv.lock('job'), kv.watch('k'), kv.session()];
    expect(await Promise.all(calls.map(failureOf))).toEqual(calls.map(() => 'UNKNOWN_USER'));
    await kv.logout();
    expect(await kv.get('k')).toBeUndefined();
    await kv.login('billing', 'secret');
    expect((await kv.get('k')).text()).toBe('private');
  }));

test('failed logins bar that user for a time that doubles, and bar no other', () =>
  story({}, async ({ remote, sleep }) => {
    const kv = remote();
    for (const user of ['billing', 'other']) await kv.register(user, 'secret');
    const guesses = Array.from({ length: 7 }, (_, at) =>
      failureOf(kv.login('billing', `guess ${at}`)),
    );
    expect(await Promise.all(guesses)).toEqual([
      ...Array(5).fill('WRONG_PASSWORD'),
      'RATE_LIMITED',
      'RATE_LIMITED',
    ]);
    await kv.login('other', 'secret');
    await sleep(1000);
    expect(await failureOf(kv.login('billing', 'guess'))).toBe('WRONG_PASSWORD');
    await sleep(1900);
    expect(await failureOf(kv.login('billing', 'secret'))).toBe('RATE_LIMITED');
    await sleep(100);
    await kv.login('billing', 'secret');
  }));

test.each(KEY_PLACES)(
  'no permission or login outlives the snapshot that ends it, with keys %s',
  (_, place) =>
    story({ ...SHORT_LOG, ...place }, async ({ cluster, embedded, followers, bySnapshot }) => {
      const [behind] = followers();
      const [root, app, leaver] = [embedded(cluster.leader), embedded(behind), embedded(behind)];
      for (const user of ['root', 'app', 'leaver']) await root.register(user, 'secret');
      await root.login('root', 'secret', { namespace: 'public' });
      await root.access.addRole('reader');
      await root.access.grantRole('app', 'reader');
      await root.access.grantPermission('reader', { keys: 'old', right: 'read' });
      await app.login('app', 'secret', { namespace: 'public' });
      await leaver.login('leaver', 'secret');
      const outcomes = () =>
        Promise.all(
          [
            [app, 'old'],
            [app, 'new'],
            [leaver, 'k'],
          ].map(([kv, key]) => failureOf(kv.get(key, { consistency: 'eventual' }))),
        );
      await root.access.enable();
      await app.get('old');
      expect(await outcomes()).toEqual(['no failure', 'PERMISSION_DENIED', 'no failure']);

      await bySnapshot(
        behind,
        async () => {
          await root.access.revokePermission('reader', 'old');
          await root.access.grantPermission('reader', { keys: 'new', right: 'read' });
          await root.access.removeUser('leaver');
          return root;
        },
        app,
      );
      expect(await outcomes()).toEqual(['PERMISSION_DENIED', 'no failure', 'UNKNOWN_USER']);
    }),
);
