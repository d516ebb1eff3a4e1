import { expect, onTestFinished, test, vi } from 'vitest';
import { Store } from '../../src/kv/store.ts';
import { startCluster } from '../support/scratch.ts';
import { Replica } from './replica.ts';
import { SHORT_LOG, story } from './story.ts';

const HASHING = { hashCheckIntervalMs: 1000 };

test('of the swaps and transactions that share a batch, one wins', () =>
  story({}, async ({ embedded }) => {
    const claim = { if: [{ key: 'k', exists: false }], do: [{ put: 'k', value: '' }] };
    const attempts = [1, 2, 3, 1, 2, 3]
      .map(embedded)
      .flatMap((kv) => [
        kv.txn(claim).then(({ succeeded }) => succeeded),
        kv.compareAndSwap('k', undefined, '').then(({ swapped }) => swapped),
      ]);
    expect((await Promise.all(attempts)).filter(Boolean)).toHaveLength(1);
  }));

test('a lease expires only in the term that decided it, and only if it was not renewed since', () => {
  const replica = new Replica();
  const renew = () => replica.apply({ request: { type: 'renewLease', lease: '1' } });
  const expire = (term, renewedIndex) => {
    replica.apply({
      internal: { type: 'expireLeases', term, leases: [{ lease: '1', renewedIndex }] },
    });
    return !replica.store.state.leases.byId.has('1');
  };
  replica.apply({ request: { type: 'grantLease', lease: '1', ttlMs: 1000 } });
  renew();
  replica.term = 2;
  expect([expire(1, 2), expire(2, 1), expire(2, 2)]).toEqual([false, false, true]);
});

test('a lock does not pass to a waiter whose lease ends in the same entry as the holder’s', () => {
  const replica = new Replica();
  for (const lease of '123') replica.apply({ request: { type: 'grantLease', lease, ttlMs: 1000 } });
  for (const lease of '123')
    replica.apply({ request: { type: 'lock', key: 'job', claim: lease, lease, waits: true } });
  const leases = [1, 2].map((index) => ({ lease: String(index), renewedIndex: index }));
  replica.apply({ internal: { type: 'expireLeases', term: 1, leases } });
  expect(replica.changes.map(({ entry }) => entry?.lease)).toEqual(['1', undefined, '3']);
});

test('a cleared alarm is not raised again by a late report on the same check', () => {
  const replica = new Replica();
  const alarmsAfter = (index, hashes) => {
    for (const [node, hash] of hashes)
      replica.apply({ internal: { type: 'reportHash', index, node, hash } });
    return replica.store.state.alarms;
  };
  const check = () => {
    replica.apply({ internal: { type: 'checkHash' } });
    return replica.index;
  };
  const split = [
    [1, 7],
    [2, 7],
    [3, 8],
  ];
  const first = check();
  expect(alarmsAfter(first, split)).toEqual([{ index: first, nodes: [3] }]);

  // Node 3 is replaced, and node 4 reports on the check as it replays the log.
  replica.apply({ request: { type: 'clearAlarms' } });
  expect(alarmsAfter(first, [[4, 7]])).toEqual([]);

  const second = check();
  expect(alarmsAfter(second, split)).toEqual([{ index: second, nodes: [3] }]);
});

/** Counts the hashes that replicas report, and lets a test alter what one of them applies. */
function spyOnStores(alter = (command) => command) {
  const { apply } = Store.prototype;
  const [stores, reporters] = [[], new Set()];
  const spy = vi.spyOn(Store.prototype, 'apply').mockImplementation(function (command, context) {
    if (!stores.includes(this)) stores.push(this);
    if (command.internal?.type === 'reportHash') reporters.add(command.internal.node);
    return apply.call(this, alter(command, stores.indexOf(this)), context);
  });
  onTestFinished(() => spy.mockRestore());
  return reporters;
}

test('replicas that came by their state in different ways have the same hash', () => {
  const reporters = spyOnStores();
  return story({ ...HASHING, ...SHORT_LOG }, async (stage) => {
    const [kv, [behind, restarted]] = [stage.remote(), stage.followers()];
    const lease = await kv.leases.grant({ ttlMs: 600_000 });
    await stage.bySnapshot(behind, async () => {
      for (const key of 'zebra') await kv.put(key, '', { lease, ttlMs: 600_000 });
      await kv.lock('job');
      void kv.lock('job');
      return kv;
    });
    await stage.restart(restarted);
    await stage.sleep(3000);
    reporters.clear();
    await lease.revoke();
    await stage.until(() => reporters.size === 3);
    await stage.sleep(500);
    for (const id of [1, 2, 3]) expect((await stage.statusOf(id)).alarms).toEqual([]);
  });
});

test('a replica that applies an entry differently is named in an alarm', async () => {
  spyOnStores((command, place) =>
    place === 0 && command.request?.key === 'k'
      ? { request: { ...command.request, value: 'astray' } }
      : command,
  );
  const cluster = await startCluster({ engine: { storage: 'memory', hashCheckIntervalMs: 40 } });
  const kv = cluster.client();
  await kv.put('k', 'right');
  const values = await Promise.all(
    cluster.engines.map(async (each) => (await each.client().get('k')).text()),
  );
  const alarms = async () => (await kv.cluster.status()).alarms;
  await expect.poll(alarms).toMatchObject([{ nodes: [values.indexOf('astray') + 1] }]);
  await kv.cluster.clearAlarms();
  expect(await alarms()).toEqual([]);
});
