import { describe, expect, test } from 'vitest';
import { systemFiles } from '../../src/platform/files/system-files.ts';
import { temporaryDirectory } from '../../src/platform/files/temporary-directory.ts';
import { systemPlatform } from '../../src/platform/platform.ts';
import { openStorageEngine } from '../../src/storage/engines.ts';
import { storageSuite } from '../../src/testing/suites/storage.ts';
import { DURABLE_ENGINES } from './engine-names.ts';
import { Machine } from './machine.ts';

const onRealDisk =
  (name, options = {}) =>
  async () => {
    const { path: directory, close: dispose } = await temporaryDirectory();
    const setup = { files: systemFiles, platform: systemPlatform, directory, clusterId: 'c' };
    return { open: () => openStorageEngine(name, { ...setup, ...options }), dispose };
  };

describe.each([
  ['memory', { create: onRealDisk('memory'), survives: 'nothing' }],
  ...DURABLE_ENGINES.map((name) => [name, { create: onRealDisk(name) }]),
  ['wal, memory first', { create: onRealDisk('wal', { unsafeMemoryFirst: { flushEntries: 50 } }) }],
])('%s', (_, options) => {
  test.each(storageSuite(options))('$name', ({ run }) => expect(run()).resolves.toBeUndefined());
});

/** The names of the checks that a log on a simulated disk fails, once `alter` has been at it. */
async function failuresOf(alter, setup = {}) {
  const machine = new Machine(1, setup);
  const create = () => {
    machine.disk.wipe();
    const open = async () => {
      const engine = await machine.open();
      alter(engine);
      return engine;
    };
    return { open, crash: async () => machine.disk.losePower(0) };
  };
  const failures = [];
  for (const { name, run } of storageSuite({ create, survives: 'crash' })) {
    await machine.run(run).catch(() => failures.push(name));
  }
  return failures;
}

/** Replaces a method of group 0's log. The replacement gets the true method first. */
const breakLog = (method, replacement) => (engine) => {
  const log = engine.log(0);
  const original = log[method].bind(log);
  log[method] = (...args) => replacement(original, ...args);
};

test('a log with tiny segments and no cache passes, power cuts included', async () => {
  expect(await failuresOf(() => {})).toEqual([]);
});

test.each([
  ['does not flush', breakLog('flush', async () => {}), 'after a crash, flushed entries'],
  ['truncates one too few', breakLog('truncate', (real, from) => real(from + 1)), 'truncated tail'],
  ['ignores a purge', breakLog('purge', () => {}), 'a purge drops'],
  [
    'forgets the term of a reset',
    breakLog('reset', (real, at) => real({ ...at, term: 0 })),
    'reset',
  ],
  ['ignores byte limits', breakLog('range', (real, from, to) => real(from, to, 1e9)), 'byte limit'],
  [
    'reads a range late',
    breakLog('range', (real, ...args) => Promise.resolve().then(() => real(...args))),
    'while it is read',
  ],
  [
    'stores data as text',
    breakLog('append', (real, list) =>
      real(list.map((each) => ({ ...each, data: Buffer.from(Buffer.from(each.data).toString()) }))),
    ),
    'appended entries',
  ],
  [
    'does not wait for a vote to be stored',
    ({ hardState }) => {
      const { save } = hardState;
      hardState.save = async (...args) => void save(...args);
    },
    'after a crash, the last term and vote',
  ],
  [
    'keeps removed groups',
    (engine) => Object.assign(engine, { removeGroup() {} }),
    'removed group',
  ],
])('an engine that %s fails the suite', async (_, alter, check) => {
  expect(await failuresOf(alter)).toContainEqual(expect.stringContaining(check));
});

test('memory first fails only the checks that cut the power after an append', async () => {
  const failures = await failuresOf(() => {}, { unsafeMemoryFirst: { flushIntervalMs: 50 } });
  expect(failures).toContain('after a crash, a stored log is read as it stood, and is written on');
  expect(failures.filter((name) => !name.startsWith('after a crash'))).toEqual([]);
  expect(failures.filter((name) => /vote|purge|truncated/.test(name))).toEqual([]);
});
