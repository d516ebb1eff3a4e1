import { expect, test } from 'vitest';
import { LEAST_WINDOW } from '../../src/client/remote/throttle.ts';
import { story } from './story.ts';

/** Makes puts all at once, and counts those that are refused. */
async function refusalsAmong(count, kv) {
  const outcomes = await Promise.allSettled(Array.from({ length: count }, () => kv.put('k', '')));
  return outcomes.filter(({ reason }) => reason?.code === 'RATE_LIMITED').length;
}

test('a client that was refused holds back its puts for a while, and not its leases or reads', () =>
  story({ maxWaitingCalls: 400 }, async ({ cluster, remote, sleep }) => {
    const kv = remote({ nodes: [cluster.leader] });
    const lease = await kv.leases.grant({ ttlMs: 60_000 });
    expect(await refusalsAmong(1000, kv)).toBe(600);

    await sleep(500);
    const [refusals] = await Promise.all([
      refusalsAmong(1000, kv),
      lease.keepAlive(),
      kv.txn({ do: [{ get: 'k' }] }),
    ]);
    expect(refusals).toBe(1000 - LEAST_WINDOW);

    await sleep(500);
    expect(await refusalsAmong(400, kv)).toBe(0);
    expect(await kv.get('k')).toMatchObject({ version: 400 + LEAST_WINDOW + 400 });
  }));

test.each(['embedded', 'remote'])(
  'a caller, %s, that retries each refusal at once leaves time for the other calls to end',
  (way) =>
    story({ maxWaitingCalls: 400 }, async ({ cluster, embedded, remote, sleep }) => {
      const kv = way === 'remote' ? remote({ nodes: [cluster.leader] }) : embedded(cluster.leader);
      await kv.get('k');
      await refusalsAmong(1000, kv);
      await sleep(500);

      const others = refusalsAmong(400, kv);
      let attempts = 1;
      while (attempts < 1000 && (await refusalsAmong(1, kv)) === 1) attempts++;
      expect(attempts).toBeGreaterThan(1);
      expect(attempts).toBeLessThan(1000);
      await others;
    }),
);

test('a client that holds 65,536 calls refuses the next, and lets time pass as it does', () =>
  story({}, async ({ cluster, remote }) => {
    const kv = remote();
    await kv.get('k');
    const held = Promise.allSettled(Array.from({ length: 65_536 }, () => kv.get('k')));
    const { nowMs } = cluster;
    await expect(kv.put('k', '')).rejects.toThrow('a client holds 65536 calls');
    expect(cluster.nowMs).toBeGreaterThan(nowMs);
    await kv.close();
    await held;
  }));

test('a write of unknown outcome is sent again, though newer writes fill the window', () =>
  story({ maxWaitingCalls: 400 }, async ({ cluster, followers, remote, sleep }) => {
    const kv = remote({ nodes: [followers()[0]] });
    await kv.get('k');
    const stopDropping = cluster.network.intercept(({ message }) =>
      message.type === 'forward' ? 'drop' : undefined,
    );
    // The node gives this attempt up after two seconds, when the later ones still wait.
    const unsettled = kv.put('unsettled', '', { timeoutMs: 2400 });
    await sleep(1600);
    const flood = refusalsAmong(1000, kv);
    await sleep(100);
    stopDropping();

    await expect(unsettled).resolves.toHaveProperty('revision');
    expect(await flood).toBe(601);
  }));
