import { readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { importEtcdSnapshot } from '../../src/admin/etcd-snapshot/import.ts';
import { recoverSurvivor } from '../../src/admin/recover.ts';
import { repairNode } from '../../src/admin/repair.ts';
import { restoreBackup } from '../../src/admin/restore.ts';
import { writeWhole } from '../../src/storage/whole-file.ts';
import { scratchDirectory } from '../support/scratch.ts';
import { Site } from '../support/site.ts';
import { backupOf, restore } from './backups.ts';
import { etcdSnapshot, put } from './etcd-snapshot/bolt-writer.ts';

const INTERRUPTED = /restore into \/data was interrupted.*run it again/;

/** A host with one key, and a spare one that keeps a copy of a disk. */
async function storeWithKey(options) {
  const [site, one] = await Site.found(1, options);
  await site.run(one.kv.put('a', 'v'));
  return [site, one, site.add({})];
}

/** Runs a tool from the same disk again and again, with `strike` after each of its changes and flushes in turn. */
async function* strikes(site, host, spare, tool, strike) {
  spare.disk.copyFrom(host.disk);
  for (let step = 1; ; step++) {
    host.disk.copyFrom(spare.disk);
    let [stepsLeft, outcome] = [step, undefined];
    const runtime = host.runtime();
    host.disk.onOperation = (operation) => operation !== 'read' && --stepsLeft === 0 && strike();
    tool(runtime).then(
      () => (outcome = 'done'),
      () => (outcome = 'failed'),
    );
    await site.until(() => outcome || host.clock.isDead);
    host.disk.onOperation = () => {};
    host.disk.heal();
    if (stepsLeft > 0) return expect([outcome, step > 5]).toEqual(['done', true]);
    yield outcome;
  }
}

describe.each([
  ['a store', {}, {}],
  ['a sharded store into more shards', { shards: 1, replicationFactor: 1 }, { shards: 2 }],
  ["etcd's snapshot", undefined, {}],
])('a restore of %s', (_, before, after) => {
  async function prepare(dataDir) {
    const [site, one, spare] = await storeWithKey(before);
    const file = before ? await backupOf(site, one) : etcdSnapshot({ rows: [put(2, 'a', 'v')] });
    one.wipe();
    await site.run(writeWhole(one.runtime().files, '/backup', file));
    const tool = (runtime) =>
      (before ? restoreBackup : importEtcdSnapshot)('/backup', { dataDir, ...after }, runtime);
    return { site, one, tool, each: (strike) => strikes(site, one, spare, tool, strike) };
  }

  test('that loses power at any step starts no node on half of it, and can be run again', async () => {
    const { site, one, tool, each } = await prepare('/data');
    for await (const _ of each(() => one.losePower(0.5))) {
      if (!one.disk.paths.includes('/data/identity')) {
        if (one.disk.list('/').includes('data'))
          await expect(one.start(after)).rejects.toThrow(INTERRUPTED);
        await site.run(tool(one.runtime()));
      }
      expect(one.disk.list('/')).toEqual(['backup', 'data']);
      expect(await (await one.start(after)).contents()).toEqual({ a: 'v' });
    }
    await expect(site.run(tool(one.runtime()))).rejects.toMatchObject({
      code: 'DIRECTORY_MISMATCH',
    });
  });

  test('that fails at any step leaves no directory that it made', async () => {
    const { one, each } = await prepare('/new/parent/data');
    const outcomes = new Set();
    for await (const outcome of each(() => (one.disk.isFull = true))) {
      outcomes.add(outcome);
      if (outcome === 'failed') expect(one.disk.list('/')).toEqual(['backup']);
    }
    expect(outcomes).toContain('failed');
  });
});

test('a file that is refused leaves a real directory as it was, and makes none', async () => {
  const place = await scratchDirectory();
  await writeFile(join(place, 'bad'), 'no backup');
  for (const dataDir of [place, join(place, 'new/parent/data/')]) {
    await expect(restoreBackup(join(place, 'bad'), { dataDir })).rejects.toThrow('bad');
    expect(await readdir(place)).toEqual(['bad']);
  }
});

test('an interrupted restore is named by the tools too, and also after a second one is refused', async () => {
  const [site, one] = await storeWithKey();
  const backup = await backupOf(site, one);
  one.wipe();
  await site.run(one.runtime().files.makeDirectory('/data'));
  await site.run(writeWhole(one.runtime().files, '/backup', backup));
  one.disk.onOperation = (_, path) => path === '/backup' && one.kill();
  void restoreBackup('/backup', { dataDir: '/data' }, one.runtime());
  await site.until(() => one.clock.isDead);
  one.disk.onOperation = () => {};
  await expect(restore(site, one, Buffer.from('no backup'))).rejects.toThrow('/backup');
  await expect(site.run(repairNode('/data', one.runtime()))).rejects.toThrow(INTERRUPTED);
  await expect(one.start()).rejects.toThrow(INTERRUPTED);
});

test("a draft of a node's identity is not taken for an interrupted restore", async () => {
  const [site, one, fresh] = await storeWithKey();
  const backup = await backupOf(site, one);
  await site.run(one.runtime().files.rename('/data/identity', '/data/identity.unfinished'));
  await expect(one.start()).rejects.toThrow(/identity file is gone.*release 0\.1\.0/);
  await expect(restore(site, one, backup)).rejects.toThrow('holds data already');

  const { files } = fresh.runtime();
  await site.run(files.makeDirectory('/data'));
  await site.run(files.create('/data/identity.unfinished'));
  expect(await (await fresh.start()).contents()).toEqual({});
});

test('a recovery that fails at any step leaves no folder that it made', async () => {
  const [site, one, spare] = await storeWithKey();
  one.kill();
  const folders = () => one.disk.list('/data').filter((name) => !name.startsWith('identity'));
  const [before, outcomes] = [folders(), new Set()];
  const tool = (runtime) => recoverSurvivor('/data', {}, runtime);
  for await (const outcome of strikes(site, one, spare, tool, () => (one.disk.isFull = true))) {
    outcomes.add(outcome);
    if (outcome === 'failed') expect(folders()).toEqual(before);
    expect(await (await one.start()).contents()).toEqual({ a: 'v' });
  }
  expect(outcomes).toContain('failed');
});

test('a repair that loses power at any step can be run again, and keeps the old log', async () => {
  const [site, one, spare] = await storeWithKey();
  one.kill();
  const logs = one.disk.paths.filter((path) => path.startsWith('/data/wal/'));
  const tool = (runtime) => repairNode('/data', runtime);
  for await (const _ of strikes(site, one, spare, tool, () => one.losePower(0.5))) {
    await site.run(tool(one.runtime()));
    expect(one.disk.paths).toEqual(expect.arrayContaining([...logs, '/data/identity.0']));
  }
});
