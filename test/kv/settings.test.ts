import { expect, test } from 'vitest';
import { DEFAULT_STORE_OPTIONS } from '../../src/kv/options.ts';
import { quotaFor, roomCheck, settingsFor } from '../../src/kv/serving/settings.ts';
import { MEMORY_BYTES } from '../../src/platform/memory.ts';
import { recordingLogger } from '../support/recording-logger.ts';

const [MIB, GIB] = [2 ** 20, 2 ** 30];
const usual = quotaFor(MEMORY_BYTES);

function quotaOf({ bytes = 0, inForce = GIB, version = 2, ...options }) {
  const store = { totals: { dataBytes: bytes }, state: { settings: { quotaBytes: inForce } } };
  return settingsFor({ ...DEFAULT_STORE_OPTIONS, ...options }, store, version).quotaBytes;
}

test('the default quota follows the memory, within bounds', () => {
  const memories = [128 * MIB, 256 * MIB, 4256 * MIB, 512 * GIB];
  expect(memories.map(quotaFor)).toEqual([8 * MIB, 24 * MIB, GIB, 8 * GIB]);
  expect(quotaOf({})).toBe(usual);
});

test('a store that holds more than the default keeps the quota that it has', () => {
  expect(quotaOf({ bytes: 1.5 * usual, inForce: 2 * usual })).toBe(2 * usual);
  expect(quotaOf({ bytes: 0.1 * usual, inForce: 2 * usual })).toBe(usual);
});

test('a quota that is given holds whatever the store has, and shards share it', () => {
  expect(quotaOf({ bytes: GIB, quotaBytes: 1000, shares: () => 4 })).toBe(250);
});

test('while a member may be of release 0.1.0, the default is no more than that had', () => {
  expect(quotaOf({ version: 1 })).toBeLessThanOrEqual(GIB);
});

test('a node says when the store has outgrown its memory, and again as it grows', () => {
  const warningsAt = (keysOnDisk, ...mibs) => {
    const logger = recordingLogger();
    const check = roomCheck({ keysOnDisk }, logger, 560 * 2 ** 20);
    for (const mib of mibs) check({ bytes: mib * 2 ** 20 });
    return logger.text().match(/too large for this node/g)?.length ?? 0;
  };
  expect([
    warningsAt(false, 100),
    warningsAt(false, 120, 130, 200),
    warningsAt(true, 9000),
  ]).toEqual([0, 2, 0]);
});
