// What every engine must do while it is open.
import assert from 'node:assert/strict';
import { type Entry, totalEntryBytes } from '../../raft/entry.ts';
import { assertEntries, assertLog, type Checks, entries } from './storage-fixtures.ts';

export const UNUSUAL_ENTRIES: readonly Entry[] = [
  { index: 1, term: 1, kind: 'membership', timeMs: 0, data: Uint8Array.of(0, 255, 128, 10) },
  { index: 2, term: 2, kind: 'noop', timeMs: 0, data: new Uint8Array() },
  { index: 3, term: 2, kind: 'command', timeMs: 7, data: Uint8Array.of(1, 2, 3).subarray(1, 2) },
  ...entries(4, 4, 2 ** 40, 1_500_000),
];

export const BEHAVIOUR_CHECKS: Checks = {
  async 'a new group is empty, with no term and no vote'({ engine, log }): Promise<void> {
    await assertLog(log, []);
    await log.flush();
    assert.equal(log.committedIndex(), 0);
    assert.equal(engine.log(0), log, 'a group has one log object');
    const { term, votedFor } = engine.hardState.load(0);
    assert.deepEqual([term, votedFor], [0, undefined]);
  },

  async 'appended entries are visible before and after a flush'({ log }): Promise<void> {
    log.append([]);
    log.append(UNUSUAL_ENTRIES);
    await assertLog(log, UNUSUAL_ENTRIES);
    await log.flush();
    await assertLog(log, UNUSUAL_ENTRIES);
  },

  async 'a range keeps to its ends and its byte limit'({ log }): Promise<void> {
    log.append(entries(1, 300));
    await log.flush();
    log.append(entries(301, 310));
    const threeBytes = totalEntryBytes(entries(1, 3));
    assertEntries(await log.range(250, 305, Infinity), entries(250, 304));
    assertEntries(await log.range(299, 400, threeBytes), entries(299, 301));
    assertEntries(await log.range(299, 400, threeBytes - 1), entries(299, 300));
    assertEntries(await log.range(5, 400, 0), entries(5, 5));
    assertEntries(await log.range(5, 5, Infinity), []);
    assertEntries(await log.range(311, 400, Infinity), []);
  },

  async 'a range is not touched by changes made while it is read'({ log }): Promise<void> {
    log.append(entries(1, 10));
    await log.flush();
    const reading = log.range(1, 20, Infinity);
    log.truncate(4);
    log.append(entries(4, 15, 2));
    const [read] = await Promise.all([reading, log.flush()]);
    assertEntries(read, entries(1, 10));
  },

  async 'a truncated tail is replaced by new entries'({ log }): Promise<void> {
    log.append([...entries(1, 5), ...entries(6, 10, 2)]);
    await log.flush();
    log.truncate(11);
    log.truncate(4);
    await assertLog(log, entries(1, 3));
    log.append(entries(4, 6, 3));
    await assertLog(log, [...entries(1, 3), ...entries(4, 6, 3)]);
    log.truncate(1);
    await assertLog(log, []);
  },

  async 'a purge drops the start and remembers its last term'({ log }): Promise<void> {
    log.append([...entries(1, 5), ...entries(6, 10, 2)]);
    log.purge(5);
    log.purge(3);
    await assertLog(log, entries(6, 10, 2), { index: 5, term: 1 });
    assertEntries(await log.range(5, 10, Infinity), []);
    assert.equal(log.committedIndex(), 5);
    log.purge(10);
    await assertLog(log, [], { index: 10, term: 2 });
    log.append(entries(11, 12, 2));
    await assertLog(log, entries(11, 12, 2), { index: 10, term: 2 });
  },

  async 'a reset drops everything, within the log, ahead of it or to its start'({
    log,
  }): Promise<void> {
    log.append(entries(1, 10));
    for (const position of [
      { index: 5, term: 2 },
      { index: 2 ** 40, term: 3 },
      { index: 0, term: 0 },
    ]) {
      log.reset(position);
      await assertLog(log, [], position);
      assert.equal(log.committedIndex(), position.index);
      const next = entries(position.index + 1, position.index + 2, position.term + 1);
      log.append(next);
      await assertLog(log, next, position);
    }
  },

  async 'the committed index only rises, and never past the end'({ log }): Promise<void> {
    log.append(entries(1, 5));
    log.noteCommitted(3);
    log.noteCommitted(2);
    assert.equal(log.committedIndex(), 3);
    log.noteCommitted(9);
    assert.equal(log.committedIndex(), 5);
  },

  async 'a gap, an overlap and the truncation of a committed entry are refused'({
    log,
  }): Promise<void> {
    log.append(entries(1, 5));
    log.noteCommitted(3);
    assert.throws(() => log.append(entries(7, 8)));
    assert.throws(() => log.append(entries(5, 6)));
    assert.throws(() => log.truncate(3));
    await assertLog(log, entries(1, 5));
  },

  async 'groups do not touch one another'({ engine, log }): Promise<void> {
    log.append(entries(1, 5));
    engine.log(1).append(entries(1, 9, 2));
    engine.log(2 ** 32 - 1).append(entries(1, 3, 3));
    await engine.hardState.save(1, { term: 2, votedFor: 3 });
    engine.log(1).reset({ index: 20, term: 2 });
    await assertLog(log, entries(1, 5));
    await assertLog(engine.log(2 ** 32 - 1), entries(1, 3, 3));
    assert.equal(engine.hardState.load(0).term, 0);
    assert.equal(engine.hardState.load(1).votedFor, 3);
  },

  async 'a removed group has no log and no hard state'({ engine, log }): Promise<void> {
    log.append(entries(1, 5));
    engine.log(1).append(entries(1, 9, 2));
    await engine.hardState.save(1, { term: 2, votedFor: 3 });
    for (const group of [1, 1, 2]) await engine.removeGroup(group);
    await assertLog(engine.log(1), []);
    assert.equal(engine.hardState.load(1).term, 0);
    await assertLog(log, entries(1, 5));
  },

  async 'statistics count the log, and a second close is harmless'({ engine, log }): Promise<void> {
    log.append(entries(1, 100));
    await log.flush();
    assert.ok(engine.statistics().bytes > 0, 'a log with entries has a size');
    await Promise.all([engine.close(), engine.close()]);
  },
};
