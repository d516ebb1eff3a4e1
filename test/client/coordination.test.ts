import { describe, expect, test } from 'vitest';
import { abortOf, emptied, failureOf, keysOf, take, told, waysToOneCluster } from './ways.ts';

const waiters = (kv, count) => expect.poll(async () => (await kv.locks())[0]?.waiters).toBe(count);

describe.each(waysToOneCluster())('a client, %s', (_, open) => {
  test('puts many keys on a lease, and revokes them in one revision', async () => {
    const kv = await emptied(open());
    const lease = await kv.leases.grant({ ttlMs: 600_000 });
    for (const key of ['b', 'a', 'moved']) await kv.put(key, '', { lease });
    const { revision } = await kv.put('moved', '');
    await lease.keepAlive();
    const status = await kv.leases.withId(lease.id).status();
    expect(status).toMatchObject({ ttlMs: 600_000, keys: ['a', 'b'] });
    expect(status.remainingMs).toBeGreaterThan(500_000);
    expect((await kv.leases.list()).map(({ id }) => id)).toContain(lease.id);

    const watcher = await kv.watch({ prefix: '' });
    expect([await lease.revoke(), await lease.revoke()]).toEqual([true, false]);
    expect((await take(watcher, 2)).map((event) => [told(event), event.revision])).toEqual([
      ['delete a', revision + 1],
      ['delete b', revision + 1],
    ]);
    expect(await keysOf(kv.scan({ prefix: '' }))).toEqual(['moved']);
    expect(await lease.status()).toBeUndefined();
    expect(await failureOf(lease.keepAlive())).toBe('UNKNOWN_LEASE');
  });

  test('sees a key with a TTL, and one on a lease that nobody renews, deleted', async () => {
    const kv = await emptied(open());
    const watcher = await kv.watch({ prefix: '' });
    await kv.put('brief', '1', { ttlMs: 1 });
    expect((await take(watcher, 2)).map(told)).toEqual(['put brief 1', 'delete brief']);
    const lease = await kv.leases.grant({ ttlMs: 1 });
    await expect.poll(() => lease.status()).toBeUndefined();
  });

  test('has one session, which ends with its keys and locks when it closes', async () => {
    const [kv, observer] = [await emptied(open()), await open()];
    const [session, same] = await Promise.all([kv.session(), kv.session()]);
    expect(same).toBe(session);
    await kv.put('alive', '', { lease: session });
    const lock = await kv.lock('job');
    expect(await observer.get('job')).toMatchObject({ lease: session.id });
    expect((await observer.get('job')).text()).toBe(session.id);
    await kv.close();
    expect([session.signal.aborted, lock.signal.aborted]).toEqual([true, true]);
    expect(await observer.count({ prefix: '' })).toBe(0);
  });

  test('is told when a lock finds its session revoked, and goes on in a new one', async () => {
    const lost = [];
    const kv = await emptied(open({ onSessionLost: ({ id }) => lost.push(id) }));
    const { id } = await kv.session();
    await kv.leases.withId(id).revoke();
    await failureOf(kv.withLock('job', () => {}));
    expect(lost).toEqual([id]);
    await kv.lock('job');
    expect((await kv.get('job')).lease).not.toBe(id);
  });

  test('grants a lock in order of arrival, with rising tokens', async () => {
    const kv = await emptied(open());
    const first = await kv.lock('job');
    expect(await kv.tryLock('job')).toBeUndefined();
    const [grants, turns] = [[], []];
    for (const [place, client] of [await open(), kv, await open()].entries()) {
      turns.push(client.withLock('job', ({ token }) => grants.push({ place, token })));
      await waiters(kv, place + 1);
    }
    await first.release();
    await Promise.all(turns);
    expect(grants.map(({ place }) => place)).toEqual([0, 1, 2]);
    const tokens = [first, ...grants].map(({ token }) => token);
    expect(tokens).toEqual([...new Set(tokens)].sort((a, b) => a - b));
    expect(await kv.get('job')).toBeUndefined();
  });

  test('leaves the queue when its wait is aborted or runs out', async () => {
    const kv = await emptied(open());
    const held = await kv.lock('job');
    const controller = new AbortController();
    const aborted = failureOf(kv.lock('job', { signal: controller.signal }));
    await waiters(kv, 1);
    controller.abort();
    expect(await aborted).toBe('ABORTED');
    expect(await failureOf(kv.lock('job', { timeoutMs: 1 }))).toBe('ABORTED');
    await held.release();
    expect((await kv.lock('job')).token).toBeGreaterThan(held.token);
  });

  test('releases a lock when the work under it throws', async () => {
    const kv = await emptied(open());
    await expect(kv.withLock('job', () => Promise.reject(new Error('mine')))).rejects.toThrow(
      'mine',
    );
    expect(await kv.tryLock('job')).toBeDefined();
  });

  test('loses a lock whose key is deleted, and can then neither write under it nor release it', async () => {
    const [kv, other] = [await emptied(open()), await open()];
    const old = await kv.lock('job');
    const fenced = async ({ fence }) =>
      (await kv.txn({ if: [fence], do: [{ put: 'data', value: '' }] })).succeeded;
    const waiting = other.lock('job');
    await waiters(kv, 1);
    expect(await fenced(old)).toBe(true);
    await other.delete('job');
    const next = await waiting;
    expect(await abortOf(old.signal)).toMatchObject({ code: 'LOCK_LOST' });
    await old.release();
    expect([await fenced(old), await fenced(next)]).toEqual([false, true]);
  });

  test('keeps locks and ordinary data apart', async () => {
    const kv = await emptied(open());
    await kv.put('data', 'precious');
    expect(await failureOf(kv.lock('data'))).toBe('LOCK_CONFLICT');
    expect(await failureOf(kv.tryLock('data'))).toBe('LOCK_CONFLICT');
    expect(await kv.get('data')).toMatchObject({ version: 1, lease: undefined });

    const lock = await kv.lock('job');
    expect(await failureOf(kv.put('job', 'x'))).toBe('LOCK_CONFLICT');
    const replace = { do: [{ delete: 'job' }, { put: 'job', value: 'x' }] };
    expect(await failureOf(kv.txn(replace))).toBe('LOCK_CONFLICT');
    expect(await kv.get('job')).toMatchObject({ createRevision: lock.token });
  });

  test('campaigns, proclaims, resigns and observes', async () => {
    const [kv, rival] = [await emptied(open()), await open()];
    const election = kv.election('primary');
    expect(await election.leader()).toBeUndefined();
    const first = await election.campaign('one');
    const observed = election.observe();
    expect((await observed.next()).value.text()).toBe('one');
    const second = rival.election('primary').campaign('two');
    await first.proclaim('one, ready');
    await first.resign();
    expect((await second).token).toBeGreaterThan(first.token);
    expect((await take(observed, 2)).map((entry) => entry.text())).toEqual(['one, ready', 'two']);
    expect(await failureOf(first.proclaim('late'))).toBe('LOCK_LOST');
    expect((await election.leader()).text()).toBe('two');
  });

  test('does not lead when the candidate just ahead of it quits', async () => {
    const kv = await emptied(open());
    const [middle, last] = [await open(), await open()];
    const first = await kv.election('primary').campaign('first');
    const quitting = failureOf(middle.election('primary').campaign('middle'));
    await waiters(kv, 1);
    let isLeading = false;
    const leading = last
      .election('primary')
      .campaign('last')
      .then(() => {
        isLeading = true;
      });
    await waiters(kv, 2);
    await middle.close();
    expect(await quitting).toBe('SESSION_EXPIRED');
    expect((await last.election('primary').leader()).text()).toBe('first');
    expect(isLeading).toBe(false);
    await first.resign();
    await leading;
    expect((await kv.get('primary')).text()).toBe('last');
  });
});
