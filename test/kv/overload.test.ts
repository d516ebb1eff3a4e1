import { expect, test } from 'vitest';
import { SHEDDING_LIMIT, weightOf } from '../../src/protocol/overload.ts';
import { DEFAULT_RAFT_OPTIONS } from '../../src/raft/options.ts';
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
    // The window is half of what the node served.
    expect(refusals).toBe(1000 - 200);

    await sleep(500);
    expect(await refusalsAmong(400, kv)).toBe(0);
    expect(await kv.get('k')).toMatchObject({ version: 400 + 200 + 400 });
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

test('a client that holds 65,536 calls refuses the next, but not a renewal, and lets time pass as it does', () =>
  story({}, async ({ cluster, remote }) => {
    const kv = remote();
    const lease = await kv.leases.grant({ ttlMs: 60_000 });
    const held = Promise.allSettled(Array.from({ length: 65_536 }, () => kv.get('k')));
    const { nowMs } = cluster;
    const renewal = lease.keepAlive();
    await expect(kv.put('k', '')).rejects.toThrow('one client is 65536 calls');
    expect(cluster.nowMs).toBeGreaterThan(nowMs);
    await expect(renewal).resolves.toBeUndefined();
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

/** Stands for a megabyte, in a story whose nodes have windows that are as many times smaller. */
const LARGE = 'x'.repeat(1_000_000 / 64);

function smallStory(limits, tell) {
  const windows = ['maxAppendBytes', 'maxInflightBytes', 'maxBacklogBytes'];
  const shrunk = Object.fromEntries(windows.map((name) => [name, DEFAULT_RAFT_OPTIONS[name] / 64]));
  return story({}, async (stage) => {
    for (const id of [1, 2, 3])
      stage.cluster.machine(id).setup.instrumentation.options = { ...shrunk, ...limits };
    await stage.restart(1, 2, 3);
    await stage.embedded(1).put('first', '');
    return tell(stage);
  });
}

/** One window of writes then takes a few tenths of a second. */
function slowDisks(cluster) {
  for (const id of [1, 2, 3])
    cluster.machine(id).disk.latencyMs = (operation) => (operation === 'flush' ? 200 : 0.1);
}

test.each([
  ['embedded', 'leader'],
  ['embedded', 'follower'],
  ['remote', 'leader'],
])('a client, %s on a %s, keeps, frees and revokes under its own flood of writes', (way, role) =>
  story({ maxWaitingCalls: 400 }, async ({ cluster, embedded, remote, followers }) => {
    const id = role === 'leader' ? cluster.leader : followers()[0];
    const kv = way === 'remote' ? remote({ nodes: [id] }) : embedded(id);
    const [kept, revoked] = [
      await kv.leases.grant({ ttlMs: 60_000 }),
      await kv.leases.grant({ ttlMs: 60_000 }),
    ];
    await kv.scope.call({ type: 'lock', key: 'job', claim: 'mine', lease: kept.id, value: '' }, {});
    const flood = refusalsAmong(1000, kv);
    const unlock = kv.scope.call({ type: 'unlock', key: 'job', claim: 'mine' }, {});
    expect(await Promise.all([kept.keepAlive(), revoked.revoke(), unlock])).toMatchObject([
      undefined,
      true,
      { state: 'none' },
    ]);
    expect(await flood).toBeGreaterThanOrEqual(600);
  }),
);

test.each(['embedded', 'remote'])('a lock outlives a long line of large writes, %s', (way) =>
  smallStory({}, async ({ cluster, remote }) => {
    const sessionTtlMs = 3000;
    // The cluster gives an embedded client with this timeout a session of the same length.
    const kv =
      way === 'remote'
        ? remote({ sessionTtlMs })
        : cluster.client(cluster.leader, { timeoutMs: 3000 });
    const { id } = await kv.session();
    expect(await kv.leases.withId(id).status()).toMatchObject({ ttlMs: sessionTtlMs });
    const lock = await kv.lock('job');
    slowDisks(cluster);
    const startMs = cluster.nowMs;
    await Promise.all(Array.from({ length: 64 }, () => kv.put('k', LARGE, { timeoutMs: 60_000 })));
    expect(cluster.nowMs - startMs).toBeGreaterThan(sessionTtlMs);
    expect(lock.signal.aborted).toBe(false);
  }),
);

test.each([
  ['embedded', 20, LARGE.length],
  ['remote', 20, LARGE.length],
  ['remote', 2000, 0],
])('an unlock, %s, does not pass its own client’s %i writes of %i bytes', (way, count, bytes) =>
  smallStory({}, async ({ cluster, embedded, remote, sleep }) => {
    const kv = way === 'remote' ? remote() : embedded(cluster.leader);
    const lock = await kv.lock('job');
    slowDisks(cluster);
    const put = { put: 'k', value: 'x'.repeat(bytes) };
    const fenced = Array.from({ length: count }, () => kv.txn({ if: [lock.fence], do: [put] }));
    if (bytes > 0) await sleep(20);
    await lock.release();
    expect((await Promise.all(fenced)).filter(({ succeeded }) => !succeeded)).toEqual([]);
  }),
);

test('an unlock passes the writes of other clients', () =>
  smallStory({}, async ({ cluster, embedded }) => {
    const [holder, other] = [embedded(cluster.leader), embedded(cluster.leader)];
    const lock = await holder.lock('job');
    slowDisks(cluster);
    let written = 0;
    const line = Array.from({ length: 64 }, () => other.put('k', LARGE).then(() => written++));
    await lock.release();
    expect(written).toBeLessThan(32);
    await Promise.all(line);
  }));

test('a few callers that each await a large write are never refused', () =>
  smallStory({}, async ({ cluster, remote }) => {
    const kv = remote();
    slowDisks(cluster);
    const caller = async () => {
      for (let count = 0; count < 2; count++) await kv.put('k', LARGE);
    };
    await Promise.all(Array.from({ length: 64 }, caller));
    expect(await kv.get('k')).toMatchObject({ version: 2 * 64 });
    expect(64 * weightOf(1_000_000)).toBeLessThan(SHEDDING_LIMIT);
  }));

test('large writes are shed as many small ones are', () =>
  smallStory({ sheddingLimit: 50 }, async ({ cluster, embedded, sleep }) => {
    const kv = embedded(cluster.leader);
    slowDisks(cluster);
    // Each counts as three, so the limit is passed by their size and not by their number.
    const value = 'x'.repeat(65_536);
    const line = Promise.all(Array.from({ length: 40 }, () => kv.put('k', value)));
    await sleep(1300);
    await expect(kv.put('k', value)).rejects.toMatchObject({ code: 'RATE_LIMITED' });
    await line;
  }));

test('a leader with no room for more writes still takes a renewal that came among them', () =>
  smallStory({ diskStallMs: 60_000 }, async ({ cluster, embedded, followers, sleep }) => {
    const kv = embedded(followers()[0]);
    const lease = await kv.leases.grant({ ttlMs: 60_000 });
    const stopDropping = cluster.network.intercept(({ message }) =>
      message.type === 'appendAccepted' ? 'drop' : undefined,
    );
    const leader = cluster.machine(cluster.leader).process.raft();
    // Each write is given up and sent again, until the uncommitted ones fill the backlog.
    const stuck = Promise.allSettled(
      Array.from({ length: 8 }, () => embedded(cluster.leader).put('k', LARGE)),
    );
    await sleep(20_000);
    const { lastIndex } = leader;
    const [put, renewal] = [kv.put('small', ''), lease.keepAlive()];
    await expect(put).rejects.toThrow('not committed');
    await sleep(10);
    expect(leader.lastIndex).toBe(lastIndex + 1);
    stopDropping();
    await Promise.all([renewal, stuck]);
  }));

test('a leader whose disk is slower than its followers makes a lone writer wait, and refuses nothing', () =>
  smallStory({ diskStallMs: 60_000 }, async ({ cluster, embedded }) => {
    const kv = embedded(cluster.leader);
    cluster.machine(cluster.leader).disk.latencyMs = (operation) =>
      operation === 'flush' ? 800 : 0;
    for (let count = 0; count < 72; count++) await kv.put('k', LARGE);
    expect((await kv.get('k')).version).toBe(72);
  }));
