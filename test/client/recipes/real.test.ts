// Each recipe on real nodes, by each way to reach them. The other files test faults, in simulated time.
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { recordWarnings } from '../../support/warnings.ts';
import { abortOf, emptied, failureOf, take, told, waysToOneCluster } from '../ways.ts';

describe.each(waysToOneCluster())('%s', (_, client) => {
  test('counts, updates and writes if absent', async () => {
    const kv = await emptied(client());
    const sums = await Promise.all(Array.from({ length: 200 }, () => kv.increment('hits')));
    expect(new Set(sums.map(({ value }) => value)).size).toBe(200);
    expect(await kv.increment('hits', -250)).toEqual({ value: -50, revision: expect.any(Number) });

    const append = () => kv.update('list', (entry) => `${entry?.text() ?? ''}x`);
    await Promise.all(Array.from({ length: 8 }, append));
    expect((await kv.get('list')).text()).toBe('xxxxxxxx');

    const first = await kv.put('once', '1', { ifAbsent: true });
    expect(first.written).toBe(true);
    expect(await kv.put('once', '2', { ifAbsent: true })).toEqual({ ...first, written: false });
  });

  test('mirrors what is announced', async () => {
    const [kv, other] = [await emptied(client()), await client()];
    await kv.announce('services/1', 'a');
    const services = await kv.mirror({ prefix: 'services/' });
    expect([services.get('services/1').text(), services.isCurrent]).toEqual(['a', true]);
    const changes = services.changes();
    await other.announce('services/2', 'b');
    await other.close();
    expect((await take(changes, 2)).map(told)).toEqual(['put services/2 b', 'delete services/2']);
    await kv.close();
    expect(await changes.next()).toMatchObject({ done: true });
  });

  test('passes an election, a permit, locks and a job on when their holder closes', async () => {
    const [kv, other] = [await emptied(client()), await client()];
    const holdings = (of) => [
      of.semaphore('s', { permits: 1 }).acquire(),
      of.lockAll(['b', 'a']),
      of.queue('q').take(),
    ];
    await kv.queue('q').push('job');
    await Promise.all(holdings(kv));
    const began = new AbortController();
    const leading = kv.election('e').run(({ signal }) => {
      began.abort();
      return abortOf(signal);
    });
    await abortOf(began.signal);

    const next = Promise.all([other.election('e').run(() => 'won'), ...holdings(other)]);
    await kv.close();
    const [won, permit, locks, job] = await next;
    expect([await leading, won, job.text()]).toEqual([undefined, 'won', 'job']);
    await Promise.all([permit.release(), locks.release(), job.done()]);
    await other.close();
  });

  test('keeps typed values under a prefix, and warns of no option by itself', async () => {
    const warnings = recordWarnings();
    const kv = await emptied(client());
    const users = kv.prefixed('app/').collection('users/', z.object({ name: z.string() }));
    await users.put('42', { name: 'Keel' }, { ifAbsent: true, ttlMs: 60_000 });
    await users.update('42', ({ value }) => ({ name: `${value.name}son` }), { ttlMs: 1 });
    expect(await users.scan().toArray()).toMatchObject([{ key: '42', value: { name: 'Keelson' } }]);
    expect(await failureOf(users.put('43', { name: 1 }))).toBe('INVALID_REQUEST');
    expect((await kv.get('app/users/42')).json()).toEqual({ name: 'Keelson' });
    expect(warnings()).toEqual([]);
  });
});
