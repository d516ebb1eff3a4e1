// What a durable engine must still hold after a restart. Each runs with a close, and with a crash.
import assert from 'node:assert/strict';
import { UNUSUAL_ENTRIES } from './storage-behaviour.ts';
import { assertEntries, assertLog, type Checks, entries } from './storage-fixtures.ts';

export const DURABILITY_CHECKS: Checks = {
  async 'flushed entries are kept whole'({ log, restart }): Promise<void> {
    log.append(UNUSUAL_ENTRIES);
    await log.flush();
    await assertLog((await restart()).log(0), UNUSUAL_ENTRIES);
  },

  async 'a flush covers what was appended while another was under way'({
    log,
    restart,
  }): Promise<void> {
    log.append(entries(1, 200));
    const first = log.flush();
    await log.entry(1);
    log.truncate(150);
    log.append(entries(150, 300, 2));
    await Promise.all([first, log.flush()]);
    await assertLog((await restart()).log(0), [...entries(1, 149), ...entries(150, 300, 2)]);
  },

  async 'a truncated tail stays away'({ log, restart }): Promise<void> {
    log.append(entries(1, 10));
    await log.flush();
    log.truncate(4);
    log.append(entries(4, 5, 2));
    await log.flush();
    await assertLog((await restart()).log(0), [...entries(1, 3), ...entries(4, 5, 2)]);
  },

  async 'a purge and a reset are kept'({ engine, log, restart }): Promise<void> {
    for (const group of [0, 1, 2]) engine.log(group).append(entries(1, 10, 2));
    await Promise.all([0, 1, 2].map((group) => engine.log(group).flush()));
    log.purge(6);
    engine.log(1).purge(10);
    engine.log(2).reset({ index: 4, term: 3 });
    await Promise.all([0, 1, 2].map((group) => engine.log(group).flush()));
    const next = await restart();
    await assertLog(next.log(0), entries(7, 10, 2), { index: 6, term: 2 });
    await assertLog(next.log(1), [], { index: 10, term: 2 });
    await assertLog(next.log(2), [], { index: 4, term: 3 });
    assert.equal(next.log(0).committedIndex(), 6);
  },

  async 'a log that is reset to its start keeps its hard state, and is written again'({
    engine,
    log,
    restart,
  }): Promise<void> {
    await engine.hardState.save(0, { term: 2, votedFor: 3 });
    log.append(entries(1, 10, 2));
    log.purge(4);
    await log.flush();
    log.reset({ index: 0, term: 0 });
    await log.flush();
    const emptied = (await restart()).log(0);
    await assertLog(emptied, []);
    assert.equal(emptied.committedIndex(), 0);
    emptied.append(entries(1, 6));
    await emptied.flush();
    const next = await restart();
    await assertLog(next.log(0), entries(1, 6));
    assert.equal(next.hardState.load(0).votedFor, 3);
  },

  async 'what is left of unflushed changes is a state that the log was in'({
    log,
    restart,
  }): Promise<void> {
    log.append(entries(1, 10));
    await log.flush();
    log.truncate(6);
    log.append(entries(6, 20, 2));
    log.noteCommitted(15);
    const found = (await restart()).log(0);
    const isOld = found.term(6) === 1;
    const lastIndex = isOld ? 10 : Math.min(20, Math.max(5, found.lastIndex()));
    await assertLog(found, [...entries(1, 5), ...entries(6, lastIndex, isOld ? 1 : 2)]);
    const committed = found.committedIndex();
    assert.ok(committed <= (isOld ? 5 : Math.min(15, lastIndex)), `${committed} is not committed`);
  },

  async 'the last term and vote are kept, with no flush of the log'({
    engine,
    restart,
  }): Promise<void> {
    await Promise.all([
      engine.hardState.save(0, { term: 1, votedFor: 2 }),
      engine.hardState.save(0, { term: 2 ** 40, votedFor: 2 ** 32 - 1 }),
      engine.hardState.save(7, { term: 3, votedFor: 1 }),
    ]);
    await engine.hardState.save(7, { term: 4, votedFor: undefined });
    const { hardState } = await restart();
    const found = [0, 7].map((group) => [
      hardState.load(group).term,
      hardState.load(group).votedFor,
    ]);
    assert.deepEqual(found, [
      [2 ** 40, 2 ** 32 - 1],
      [4, undefined],
    ]);
  },

  async 'a removed group stays away'({ engine, log, restart }): Promise<void> {
    log.append(entries(1, 5));
    engine.log(1).append(entries(1, 9));
    await engine.hardState.save(1, { term: 2, votedFor: 3 });
    await Promise.all([log.flush(), engine.log(1).flush()]);
    await engine.removeGroup(1);
    const next = await restart();
    await assertLog(next.log(1), []);
    assert.equal(next.hardState.load(1).term, 0);
    await assertLog(next.log(0), entries(1, 5));
  },

  async 'a stored log is read as it stood, and is written on'({ log, restart }): Promise<void> {
    log.append(entries(1, 3000));
    await log.flush();
    const second = (await restart()).log(0);
    assertEntries(await second.range(255, 258, Infinity), entries(255, 257));
    assertEntries(await second.range(255, 3000, 0), entries(255, 255));
    const reading = second.range(1, 4000, Infinity);
    second.truncate(100);
    second.append(entries(100, 110, 2));
    const [read] = await Promise.all([reading, second.flush()]);
    assertEntries(read, entries(1, 3000));
    await assertLog((await restart()).log(0), [...entries(1, 99), ...entries(100, 110, 2)]);
  },
};
