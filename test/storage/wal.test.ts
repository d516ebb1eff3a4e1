import { expect, test } from 'vitest';
import { totalEntryBytes } from '../../src/raft/entry.ts';
import { inspect, storedEntries } from '../../src/storage/wal/recovery.ts';
import { assertLog, entries } from '../../src/testing/suites/storage-fixtures.ts';
import { CLUSTER, DIRECTORY, onMachine } from './machine.ts';
import { show } from './model.ts';

/** Appends and purges, as a busy group does, and keeps the last `kept` entries. */
async function churn(log, rounds, kept = 0) {
  for (let round = 0; round < rounds; round++) {
    log.append(entries(log.lastIndex() + 1, log.lastIndex() + 1, 1, 500));
    log.noteCommitted(log.lastIndex());
    log.purge(log.lastIndex() - kept);
    await log.flush();
  }
}

test(
  'a purge removes the segments that it empties',
  onMachine(async (machine) => {
    const engine = await machine.open();
    await churn(engine.log(0), 40, 40);
    expect(machine.segments.length).toBeGreaterThan(15);
    engine.log(0).purge(39);
    await engine.close();
    expect(machine.segments.length).toBeLessThanOrEqual(2);
    await assertLog((await machine.open()).log(0), entries(40, 40, 1, 500), { index: 39, term: 1 });
  }),
);

test(
  'a quiet group does not pin old segments',
  onMachine(async (machine) => {
    const engine = await machine.open();
    engine.log(1).append([...entries(1, 3), ...entries(4, 6, 2)]);
    engine.log(1).purge(1);
    engine.log(1).truncate(6);
    await churn(engine.log(0), 200);
    await engine.close();
    expect(machine.segments.length).toBeLessThanOrEqual(6);
    const expected = [...entries(2, 3), ...entries(4, 5, 2)];
    await assertLog((await machine.open()).log(1), expected, { index: 1, term: 1 });
  }),
);

test(
  'a removed group frees its space, even behind a quiet one',
  onMachine(async (machine) => {
    const engine = await machine.open();
    engine.log(1).append(entries(1, 3));
    const removed = engine.log(2);
    await churn(removed, 100, 100);
    await engine.removeGroup(2);
    await machine.pass(1000);
    expect(machine.segments.length).toBeLessThanOrEqual(2);
    expect(() => removed.append(entries(1, 1))).toThrow('removed group');
    await assertLog(engine.log(1), entries(1, 3));
  }),
);

test(
  'a long log of one group is never rewritten',
  onMachine(async (machine) => {
    const log = (await machine.open()).log(0);
    const reads = [];
    machine.disk.onOperation = (operation, path) => {
      if (operation === 'read' && path === machine.segments[0] && machine.segments.length > 2) {
        reads.push(path);
      }
    };
    // Slowly, so that seals and commit notes outweigh the entries.
    for (let index = 1; index <= 100; index++) {
      log.append(entries(index, index, 1, 1));
      await log.flush();
      log.noteCommitted(index);
      await machine.pass(300);
    }
    await churn(log, 400, 150);
    expect(reads).toEqual([]);
    expect(machine.segments).not.toContain(`${DIRECTORY}/000000000001.log`);
  }),
);

test(
  'a read that has begun outlasts the removal of its segment',
  onMachine(async (machine) => {
    const engine = await machine.open();
    engine.log(1).append(entries(1, 2));
    await churn(engine.log(0), 20, 20);
    engine.log(1).append(entries(3, 4));
    await churn(engine.log(0), 20, 40);
    machine.disk.latencyMs = () => 500;
    const reading = engine.log(1).range(1, 5, Infinity);
    machine.disk.latencyMs = () => 0.1;
    await engine.removeGroup(0);
    expect(show(await reading)).toBe(show(entries(1, 4)));
    await machine.pass(1000);
    expect(machine.segments.length).toBeLessThanOrEqual(3);
  }),
);

test(
  'a range fills its limit across records that were truncated',
  onMachine(async (machine) => {
    const log = (await machine.open()).log(0);
    for (let index = 1; index <= 5; index++) {
      log.append(entries(index, index + 99, index, 1000));
      log.truncate(index + 1);
    }
    expect(await log.range(1, 6, totalEntryBytes(entries(1, 5, 1, 1000)))).toHaveLength(5);
  }),
);

test(
  'a thousand groups share their writes, and checkpoints stay small',
  onMachine(async (machine) => {
    const engine = await machine.open();
    const groups = Array.from({ length: 1000 }, (_, group) => group);
    let flushes = 0;
    machine.disk.onOperation = (operation) => {
      if (operation === 'flush') flushes++;
    };
    await Promise.all(
      groups.map((group) => engine.hardState.save(group, { term: 1, votedFor: 2 })),
    );
    expect(flushes).toBe(2);
    expect(machine.bytesOf(`${DIRECTORY}/state`).length).toBeLessThan(16_000);
    for (const group of groups) engine.log(group).append(entries(1, 1));
    await Promise.all(groups.map((group) => engine.log(group).flush()));
    expect(engine.statistics().bytes).toBeLessThan(100_000);
    await engine.close();
    await assertLog((await machine.open()).log(999), entries(1, 1));
  }),
);

test(
  'the cache keeps to its budget, and older entries come from the disk',
  onMachine(async (machine) => {
    const engine = await machine.open({ cacheBytes: 2000 });
    await churn(engine.log(0), 20, 20);
    expect(await engine.log(0).range(1, 21, Infinity)).toHaveLength(20);
    expect(engine.statistics()).toMatchObject({
      cacheBytes: 3 * 564,
      cacheHits: 3,
      cacheMisses: 17,
    });
  }),
);

test(
  'the cache lets go early of entries that every reader has passed, and of no others',
  onMachine(async (machine) => {
    const engine = await machine.open({ cacheBytes: 2 ** 24, segmentBytes: 2 ** 24 });
    const log = engine.log(0);
    const append = (from) => {
      log.append(entries(from, from + 2999));
      return log.flush();
    };
    for (const from of [1, 3001, 6001]) await append(from);
    log.noteCommitted(3000);
    await log.range(6001, 6002, Infinity);
    await append(9001);

    expect(await log.range(1, 12_001, Infinity)).toHaveLength(12_000);
    expect(engine.statistics().cacheMisses).toBe(3000);

    // That read came from behind, as a late follower's does, so now nothing goes early.
    log.noteCommitted(12_000);
    await log.range(12_000, 12_001, Infinity);
    await append(12_001);
    expect(await log.range(3001, 15_001, Infinity)).toHaveLength(12_000);
    expect(engine.statistics().cacheMisses).toBe(3000);
  }),
);

test(
  'a quiet log stores its committed index by itself',
  onMachine(async (machine) => {
    const log = (await machine.open()).log(0);
    log.append(entries(1, 5));
    await log.flush();
    log.noteCommitted(4);
    await machine.pass(1000);
    machine.disk.losePower(0);
    expect((await machine.open()).log(0).committedIndex()).toBe(4);
  }),
);

test(
  'a closed log takes no entry and no vote',
  onMachine(async (machine) => {
    const engine = await machine.open();
    await engine.close();
    expect(() => engine.log(0).append(entries(1, 1))).toThrow('closed');
    await expect(engine.hardState.save(0, { term: 1, votedFor: 1 })).rejects.toThrow('closed');
  }),
);

test(
  'ids that the format cannot hold are refused',
  onMachine(async (machine) => {
    await expect(machine.open({ clusterId: 'c'.repeat(33) })).rejects.toThrow('at most 32 bytes');
    const engine = await machine.open();
    for (const group of [-1, 0.5, 2 ** 32]) expect(() => engine.log(group)).toThrow('group id');
  }),
);

test(
  'the log of another cluster is refused',
  onMachine(async (machine) => {
    await (await machine.open()).close();
    await expect(machine.open({ clusterId: 'other' })).rejects.toMatchObject({
      code: 'DIRECTORY_MISMATCH',
    });
  }),
);

test(
  'a log with a torn tail is read without a change to its files',
  onMachine(async (machine) => {
    const log = (await machine.open()).log(3);
    await churn(log, 21, 15);
    machine.disk.losePower(1);
    const newest = machine.disk.file(machine.segments.at(-1));
    newest.write(newest.size, Buffer.from('torn'));
    const operations = new Set();
    machine.disk.onOperation = (operation) => operations.add(operation);
    machine.boot();
    const stored = await inspect(machine.files, DIRECTORY, CLUSTER);
    const read = [];
    for await (const entry of storedEntries(machine.files, stored, 3)) read.push(entry);
    expect(show(read)).toBe(show(entries(7, 21, 1, 500)));
    expect(stored.isTorn).toBe(true);
    expect([...operations]).toEqual(['read']);
  }),
);

test(
  'a rewrite waits for entries that are yet to be written',
  onMachine(
    async (machine) => {
      const engine = await machine.open();
      await churn(engine.log(0), 1);
      const flushing = churn(engine.log(0), 1);
      await machine.pass(0.01);
      engine.log(1).append(entries(1, 3));
      for (const entry of entries(1, 10, 1, 1100)) engine.log(2).append([entry]);
      engine.log(2).purge(10);
      await flushing;
      await machine.pass(1000);
      await expect(engine.log(1).flush()).resolves.toBeUndefined();
      await assertLog(engine.log(1), entries(1, 3));
    },
    { segmentBytes: 2000 },
  ),
);
