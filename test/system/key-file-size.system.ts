// The bound that docs/storage.md states for the file, on LMDB, with each default size divided by `SCALE`.
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { diskGeometryOf } from '../../src/kv/disk/geometry.ts';
import { checkpointPolicy } from '../../src/node/snapshots/policy.ts';
import { databasesIn } from '../kv/disk/databases.ts';
import { scratchDirectory } from '../support/scratch.ts';

const MIB = 1024 * 1024;
const SCALE = Number(process.env.SCALE ?? 128);
const [MULTIPLE, SPARE_BYTES] = [5, (512 * MIB) / SCALE];
const [DATA_BYTES, HISTORY_BYTES] = [(256 * MIB) / SCALE, (32 * MIB) / SCALE];

/** Writes as a node under full load does, which has no turn to spare for reclaiming. */
async function load({ keyLength = 16, valueLengths, keysPerRevision = 1 }) {
  const directory = await scratchDirectory();
  const { flushBytes, flushRows, lingerBytes } = diskGeometryOf();
  const keys = databasesIn(directory, {
    flushBytes: flushBytes / SCALE,
    // Transactions that are larger than to scale leave more dead pages, and need far fewer flushes.
    flushRows: Math.max(256, flushRows / SCALE),
    lingerBytes: lingerBytes / SCALE,
  }).create(0);
  let [keyCount, count] = [0, 0];
  let progress = { entries: 0, logBytes: 0, stateBytes: 0 };
  const put = (number) => {
    const value = 'x'.repeat(valueLengths[count++ % valueLengths.length]);
    const key = String(Math.imul(number, 0x9e3779b1) >>> 0).padEnd(keyLength, '.');
    keys.put(0, key, value, '0');
    progress.logBytes += SCALE * (key.length + value.length);
  };
  const revise = async (nextKey) => {
    for (let left = keysPerRevision; left > 0; left--) put(nextKey());
    keys.commit();
    keys.trim(HISTORY_BYTES);
    await keys.backlog;
    progress.entries += SCALE;
    // As on a node that takes 80,000 writes a second.
    if (!checkpointPolicy({ ...progress, elapsedMs: progress.entries / 80 })) return;
    progress = { entries: 0, logBytes: 0, stateBytes: 0 };
    await keys.checkpoint();
    keys.checkpointStored();
  };
  while (keys.bytes < DATA_BYTES) await revise(() => keyCount++);
  return {
    keys,
    async overwrite(times) {
      for (const end = count + times * keyCount; count < end; )
        await revise(() => (count * 7919) % keyCount);
      return statSync(join(directory, '0-0.mdb')).size;
    },
  };
}

test.each([
  ['small values', { valueLengths: [256] }],
  ['values that waste half a page', { valueLengths: [2100] }],
  ['values of many sizes', { valueLengths: [10, 70_000, 1400, 4100, 600, 20_000, 9000] }],
  ['long keys', { keyLength: 2000, valueLengths: [10] }],
  ['large transactions', { valueLengths: [1400], keysPerRevision: 128 }],
])('endless overwrites with %s keep the file within its bound', async (_, shape) => {
  const { keys, overwrite } = await load(shape);
  expect(await overwrite(6)).toBeLessThan(MULTIPLE * (keys.bytes + HISTORY_BYTES) + SPARE_BYTES);
});

test('a reader that lingers keeps only as much again as the data, and is then told so', async () => {
  const { keys, overwrite } = await load({ valueLengths: [2100] });
  const { view } = keys.freeze(keys.revision);
  const read = () => view.find(0, '0'.padEnd(16, '.'));
  await overwrite(0.9);
  expect(read().version).toBe(1);
  expect(await overwrite(8)).toBeLessThan(
    MULTIPLE * (2 * keys.bytes + HISTORY_BYTES) + SPARE_BYTES,
  );
  expect(read).toThrow(expect.objectContaining({ code: 'COMPACTED' }));
});
