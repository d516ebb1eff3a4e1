import { describe, expect, test, vi } from 'vitest';
import { onAbort } from '../../../src/base/wait.ts';
import { silentLogger as logger } from '../../../src/platform/logger.ts';
import { NameCache } from '../../../src/platform/names/name-cache.ts';
import { lookupError } from '../../../src/platform/names/names.ts';
import {
  candidatesFor,
  hasOtherSources,
  listedIn,
} from '../../../src/platform/names/resolver-files.ts';
import { bindWhenUp } from '../../../src/platform/sockets/binding.ts';

function world(table) {
  const [records, timers] = [new Map(Object.entries(table)), new Set()];
  let nowMs = 0;
  const clock = {
    monotonicMs: () => nowMs,
    after(delayMs, callback) {
      const timer = { atMs: nowMs + delayMs, callback, cancel: () => timers.delete(timer) };
      timers.add(timer);
      return timer;
    },
  };
  const pass = async (delayMs) => {
    for (const endMs = nowMs + delayMs; ; nowMs += 50) {
      for (const timer of [...timers]) if (timer.atMs <= nowMs && timer.cancel()) timer.callback();
      await new Promise(setImmediate);
      if (nowMs >= endMs) return;
    }
  };
  // A record is a list of addresses, `failing` or `silent`. A name without one does not exist.
  const resolve = vi.fn(async (name, signal) => {
    const record = records.get(name);
    if (Array.isArray(record)) return record;
    if (record === 'silent') await new Promise((aborted) => onAbort(signal, aborted));
    throw lookupError(record ? 'EAI_AGAIN' : 'ENOTFOUND', name);
  });
  return { records, clock, pass, resolve, names: new NameCache(resolve, clock) };
}

const wanted = () => new AbortController().signal;

test('a silent name has one lookup for all its callers, and delays no other name', async () => {
  const { names, resolve } = world({ silent: 'silent', db: ['10.0.0.1'] });
  for (let count = 0; count < 100; count++) void names.lookup('Silent', wanted());
  expect(await names.lookup('db', wanted())).toEqual(['10.0.0.1']);
  expect(await names.lookup('::1', wanted())).toEqual(['::1']);
  expect(resolve.mock.calls.map(([name]) => name)).toEqual(['silent', 'db']);
});

test('a lookup is kept between two dials, and given up once nobody asks', async () => {
  const { names, resolve, pass } = world({ db: 'silent' });
  const outcomes = [];
  for (let dials = 0; dials < 3; dials++) {
    const dial = new AbortController();
    names.lookup('db', dial.signal).catch(({ code }) => outcomes.push(code));
    await pass(3000);
    dial.abort();
    await pass(1000);
  }
  expect([resolve.mock.calls.length, outcomes]).toEqual([1, []]);
  await pass(500);
  expect(outcomes).toEqual(Array(3).fill('EAI_AGAIN'));
});

test('the last good address stands in for a failing name, and for five minutes for one that is gone', async () => {
  const { names, records, pass } = world({ db: ['10.0.0.1'] });
  await names.lookup('db', wanted());
  records.set('db', 'failing');
  await pass(600_000);
  expect(await names.lookup('db', wanted())).toEqual(['10.0.0.1']);
  records.delete('db');
  expect(await names.lookup('db', wanted())).toEqual(['10.0.0.1']);
  await pass(300_000);
  await names.lookup('db', wanted());
  await expect(names.lookup('db', wanted())).rejects.toMatchObject({ code: 'ENOTFOUND' });
});

test('datagrams never wait for a name that is known, and follow it when it moves', async () => {
  const { names, records, resolve, pass } = world({ db: ['10.0.0.1'] });
  for (let count = 0; count < 100; count++) await names.recall('db', wanted());
  expect(resolve).toHaveBeenCalledTimes(1);
  records.set('db', ['10.0.0.2']);
  await pass(1000);
  expect(await names.recall('db', wanted())).toEqual(['10.0.0.1']);
  records.set('db', 'silent');
  await pass(1000);
  expect(await names.recall('db', wanted())).toEqual(['10.0.0.2']);
});

describe('an address of our own', () => {
  const bind = async (ip) => {
    if (ip === '10.0.0.1') return ip;
    throw Object.assign(new Error(ip), {
      code: ip === '10.0.0.9' ? 'EADDRINUSE' : 'EADDRNOTAVAIL',
    });
  };

  test('is bound once its name exists and has left the address of the pod before', async () => {
    const { names, records, clock, pass } = world({});
    const bound = bindWhenUp('db', { clock, logger, names, waitMs: 30_000 }, bind);
    await pass(6000);
    records.set('db', ['10.0.0.7']);
    await pass(6000);
    records.set('db', ['fd00::1', '10.0.0.1']);
    await pass(250);
    expect(await bound).toBe('10.0.0.1');
  });

  test.each([
    ['silent', 'EAI_AGAIN', 30_000],
    [['10.0.0.7'], 'EADDRNOTAVAIL', 30_000],
    [['10.0.0.9'], 'EADDRINUSE', 0],
  ])('that is %s fails with %s after %i ms', async (record, code, afterMs) => {
    const { names, clock, pass } = world({ db: record });
    const failure = bindWhenUp('db', { clock, logger, names, waitMs: 30_000 }, bind).catch(
      (error) => [error.code, clock.monotonicMs()],
    );
    await pass(31_000);
    expect(await failure).toEqual([code, afterMs]);
  });
});

test('the hosts file is read with its aliases, comments and both families', () => {
  const hosts = '10.0.0.1\tDB.example db # web\r\n#10.0.0.2 db\nfd00::1 db\n10.0.0.3 db2\n';
  expect(['db', 'db.example', 'web'].map((name) => listedIn(hosts, name))).toEqual([
    ['10.0.0.1', 'fd00::1'],
    ['10.0.0.1'],
    [],
  ]);
});

test.each([
  ['db', 'search a b.', {}, ['db.a', 'db.b', 'db']],
  ['db.ns', 'search a', {}, ['db.ns', 'db.ns.a']],
  ['db.ns', 'search a\noptions rotate ndots:5', {}, ['db.ns.a', 'db.ns']],
  ['db.', 'search a', {}, ['db']],
  ['db', 'search a\ndomain b\n; search c', {}, ['db.b', 'db']],
  ['db', 'search .', {}, ['db']],
  ['db', '', {}, ['db.own.example', 'db']],
  ['db', 'search a', { LOCALDOMAIN: 'b', RES_OPTIONS: 'ndots:0' }, ['db', 'db.b']],
])('%s under %j and %j is asked for as %j', (name, resolvConf, environment, expected) => {
  expect(candidatesFor(name, resolvConf, environment, 'me.own.example')).toEqual(expected);
});

test('any source in nsswitch.conf beside files and DNS is left to the system', () => {
  const lines = [
    '',
    'hosts: files dns # mdns',
    'hosts: files [NOTFOUND=continue] dns',
    'hosts: files resolve dns',
  ];
  expect(lines.map(hasOtherSources)).toEqual([false, false, false, true]);
});
