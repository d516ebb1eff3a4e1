// The writes of one turn share an entry, once every member can read that.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  areProposals,
  decodeProposals,
  encodeProposals,
} from '../../../src/node/writes/proposal.ts';
import { putRequest } from '../../../src/protocol/requests.ts';
import { story } from '../../kv/story.ts';

const proposal = fc.record({
  id: fc.record({
    client: fc.constantFrom('a', 'b', 'a'.repeat(81)),
    sequence: fc.maxSafeNat(),
    oldestPending: fc.maxSafeNat(),
    sinceIndex: fc.maxSafeNat(),
  }),
  command: fc.uint8Array().map((bytes) => Buffer.from(bytes)),
});

test('writes come out of an entry as they went in', () => {
  fc.assert(
    fc.property(fc.array(proposal, { minLength: 1 }), (proposals) => {
      expect(decodeProposals(encodeProposals(proposals))).toEqual(proposals);
    }),
  );
});

test('an entry that is cut within a write, or of an unknown format, is not taken from a peer', () => {
  const write = { id: { client: 'a', sequence: 1, oldestPending: 1, sinceIndex: 0 }, command: [7] };
  const data = encodeProposals([write, write]);
  const whole = [...data.keys(), data.length].filter((end) => areProposals(data.subarray(0, end)));
  expect(whole).toEqual([32, data.length]);
  for (const format of [0, 3]) expect(areProposals(data.fill(format, 0, 1))).toBe(false);
});

test.each([
  [{}, 1],
  [{ maxClusterVersion: 1 }, 50],
])('with %o, fifty puts take %i entries, and each has a revision of its own', (options, entries) =>
  story(options, async ({ embedded, followers, sleep, statusOf }) => {
    const [id] = followers();
    await sleep(2000);
    const [kv, before] = [embedded(id), await statusOf(id)];
    const results = await Promise.all(Array.from({ length: 50 }, () => kv.put('key', '')));
    expect(results).toEqual(results.map((_, at) => ({ revision: before.revision + at + 1 })));
    expect((await statusOf(id)).appliedIndex - before.appliedIndex).toBe(entries);
  }),
);

test('leases that are granted together get ids that no later one has', () =>
  story({}, async ({ cluster, embedded, sleep }) => {
    const { leases } = embedded(cluster.leader);
    await sleep(2000);
    const grant = () => leases.grant({ ttlMs: 60_000 });
    const first = await Promise.all([grant(), grant(), grant(), grant()]);
    await Promise.all(first.map((lease) => lease.revoke()));
    expect(first.map(({ id }) => id)).not.toContain((await grant()).id);
  }));

test('a write that is twice in one entry applies once', () =>
  story({}, async ({ cluster, embedded, sleep }) => {
    await sleep(2000);
    const { service } = cluster.machine(cluster.leader).process.instance;
    const id = { client: 'twice', sequence: 1, oldestPending: 1, sinceIndex: service.appliedIndex };
    const send = () =>
      new Promise((resolve) =>
        service.handle(putRequest('key', ''), id, { resolve, reject: resolve }),
      );
    await Promise.all([send(), send()]);
    expect((await embedded(cluster.leader).get('key')).version).toBe(1);
  }));

test('a snapshot policy counts each write of an entry', () =>
  story(
    { snapshotPolicy: ({ entries }) => entries >= 50 },
    async ({ embedded, sleep, statusOf }) => {
      await sleep(2000);
      const kv = embedded(1);
      await Promise.all(Array.from({ length: 50 }, () => kv.put('key', '')));
      await sleep(500);
      expect((await statusOf(1)).snapshots.taken).toBe(1);
    },
  ));
