import { expect, test } from 'vitest';
import { launch, ROOT } from '../../support/processes.ts';
import { EAGER, Site } from '../../support/site.ts';
import { DURABLE_ENGINES } from '../engine-names.ts';
import { localDirectory } from './holders.ts';

const WAITING = 'storage is waiting for a free file descriptor';

/** The host application takes every descriptor, and gives them back once the node has felt that. */
const PROGRAM = `
  import { randomBytes } from 'node:crypto';
  import { closeSync, openSync } from 'node:fs';
  import { Engine } from 'keelson';
  const [{ keyCount, ...given }, { setInterval }] = [JSON.parse(process.argv[1]), globalThis];
  // So that the lease on the directory is renewed several times during the shortage.
  globalThis.setInterval = (run, intervalMs) => setInterval(run, Math.min(intervalMs, 30));
  const taken = [];
  const takeAll = () => {
    try { for (;;) taken.push(openSync('/dev/null')); } catch {}
  };
  let taking, waits = 0;
  const giveBack = () => {
    clearInterval(taking);
    for (const descriptor of taken.splice(0)) closeSync(descriptor);
  };
  const ignore = () => {};
  const warn = (_, message) => message === '${WAITING}' && ++waits && setTimeout(giveBack, 150);
  const options = { ...given, logger: { debug: ignore, info: ignore, warn, error: ignore } };
  let engine = await Engine.start(options);
  const kv = engine.client({ timeoutMs: 30000 });
  await kv.put('first', 'x');
  takeAll();
  taking = setInterval(takeAll, 1);
  for (let number = 0; number < keyCount; number++) await kv.put('key-' + number, randomBytes(100_000));
  while (taken.length > 0) await new Promise((resolve) => setTimeout(resolve, 10));
  await engine.stop();
  engine = await Engine.start(options);
  let keys = 0;
  for await (const _ of engine.client().scan({ prefix: 'key-' })) keys++;
  await engine.stop();
  console.log(JSON.stringify({ keys, waits }));`;

/** Each writes enough to need a new file. LMDB opens none as it goes, so there the snapshots do. */
const LOADS = {
  wal: { keyCount: 10, logSegmentBytes: 2 ** 18 },
  lmdb: { keyCount: 10, snapshotAfterBytes: 2 ** 18 },
  rocksdb: { keyCount: 80 },
};

test.each(DURABLE_ENGINES)('a node on %s outlasts a shortage of descriptors', async (storage) => {
  const options = JSON.stringify({ dataDir: await localDirectory(), storage, ...LOADS[storage] });
  const args = ['-c', 'ulimit -n 256; exec "$@"', 'sh', process.execPath, '--input-type=module'];
  const ended = await launch('sh', [...args, '-e', PROGRAM, options], { cwd: ROOT }).exited;
  expect(ended.code, ended.stderr).toBe(0);
  expect(JSON.parse(ended.stdout)).toEqual({ keys: LOADS[storage].keyCount, waits: 1 });
});

/** Opens RocksDB with 0 to 7 descriptors left, so that each file that it needs is once the first to fail. */
const SCARCE_OPENS = `
  import { closeSync, openSync } from 'node:fs';
  import { systemClock } from './src/platform/clock.ts';
  import { openRocksDb } from './src/storage/database/rocksdb.ts';
  const open = (checkPath) => openRocksDb({
    directory: process.argv[1],
    files: { makeDirectory() {} },
    // As under a real lock, each open has a path of its own.
    lock: { revocablePathTo: (path) => path + '/.'.repeat(++opens * 20), checkPath },
    platform: { clock: systemClock, logger: { warn() {} } },
  });
  let opens = 0;
  await (await open(() => {})).close();
  for (let left = 0; left < 8; left++) {
    const taken = [];
    let attempts = 0;
    const database = await open(() => {
      for (const descriptor of taken.splice(0)) closeSync(descriptor);
      if (++attempts > 3) return;
      try { for (;;) taken.push(openSync('/dev/null')); } catch {}
      for (const descriptor of taken.splice(0, left)) closeSync(descriptor);
    });
    for (const descriptor of taken) closeSync(descriptor);
    await database.close();
  }
  console.log(opens);`;

test.runIf(DURABLE_ENGINES.includes('rocksdb'))(
  'RocksDB opens after a shortage, whichever file it met it at',
  async () => {
    const args = ['-c', 'ulimit -n 256; exec "$@"', 'sh', process.execPath, '--import', 'tsx'];
    const program = ['--input-type=module', '-e', SCARCE_OPENS, await localDirectory()];
    const ended = await launch('sh', [...args, ...program], { cwd: ROOT }).exited;
    expect(ended.code, ended.stderr).toBe(0);
    expect(ended.stdout).toBe('9\n');
  },
);

test('every file that a cluster opens can meet a shortage first, in elections, snapshots and transfers', async () => {
  const [site, one, two, three] = await Site.found(3, { ...EAGER, logCacheBytes: 1 });
  for (const { disk, id } of site.hosts) {
    const [refused, code] = [new Set(), id === 1 ? 'ENFILE' : 'EMFILE'];
    disk.openFailure = (path) => (refused.delete(path) ? undefined : refused.add(path) && code);
  }
  site.isolate(three);
  await site.tick(1500);
  await site.fill(100, one);
  site.network.heal();
  expect(await three.contents()).toEqual(site.written);
  await site.run(two.kv.cluster.transferLeadership(2));
  await site.fill(5, two);
  expect((await three.status()).snapshots.installed).toBe(1);
  expect(site.hosts.map((host) => host.count(WAITING))).toEqual([1, 1, 1]);
  expect(site.hosts.map((host) => host.count('the node is stopping'))).toEqual([0, 0, 0]);
});

async function starved() {
  const [site, one] = await Site.found(1, EAGER);
  one.disk.openFailure = () => 'EMFILE';
  for (const key of 'abc') one.kv.put(key, 'x'.repeat(10_000)).catch(() => {});
  await site.until(() => one.count(WAITING) > 0);
  return [site, one];
}

test('a shortage that does not pass in a minute stops the node, and names the cause', async () => {
  const [site, one] = await starved();
  await site.tick(59_000);
  expect(one.count('the node is stopping')).toBe(0);
  expect((await site.run(one.node.stopped)).message).toContain('EMFILE');
});

test('a stop does not wait for the end of a shortage', async () => {
  const [site, one] = await starved();
  const startMs = site.timeline.nowMs;
  await site.run(one.node.stop());
  expect(site.timeline.nowMs - startMs).toBeLessThan(5000);
});
