// What a later release sends, after a hello that was accepted.
import { crc32 } from 'node:zlib';
import { expect, test } from 'vitest';
import { codeOfNumber, ERROR_NUMBERS } from '../../src/base/errors.ts';
import { GetRequest } from '../../src/protocol/generated/keelson_keys.ts';
import { decode } from '../../src/protocol/protobuf/protobuf.ts';
import { EAGER, Site } from '../support/site.ts';

const LATER = 99;

test('a newer command that a peer forwards is not logged, and its outcome is unknown', async () => {
  const [site, , two] = await Site.found(3);
  const appends = site.tap('append');
  const forwards = site.tap('forward', ({ proposals }) => void proposals[0].fill(LATER, 0, 1));
  await expect(site.run(two.kv.put('a', '1'))).rejects.toMatchObject({ code: 'OUTCOME_UNKNOWN' });
  const kinds = appends.flatMap(({ entries }) => entries.map(({ kind }) => kind));
  expect(kinds).not.toContain('command');

  forwards.stop();
  await site.fill(1, two);
  expect(await two.contents()).toEqual(site.written);
});

test('a newer snapshot from a peer stops a node, which keeps the state that it had', async () => {
  const [site, , , three] = await Site.found(3, EAGER);
  await site.fill(5, three);
  await site.tick(2000);
  three.kill();
  await site.tick(1500);
  await site.fill(150);

  const chunks = site.tap('snapshotChunk', (chunk) => {
    if (chunk.offset > 0) return;
    chunk.data.writeUInt32LE(LATER, 8);
    chunk.data.writeUInt32LE(crc32(chunk.data.subarray(0, 12)), 12);
    chunk.checksum = crc32(chunk.data);
  });
  await three.start();
  expect(await site.run(three.node.stopped)).toMatchObject({
    code: 'UNSUPPORTED_VERSION',
    message: expect.stringContaining(`format version ${LATER}`),
  });

  chunks.stop();
  site.isolate(three);
  await three.start();
  expect(await site.run(three.kv.count({ prefix: '' }, { consistency: 'eventual' }))).toBe(5);
  site.network.heal();
  expect(await three.contents()).toEqual(site.written);
});

// Field 1 is the key "k", field 2 the consistency, and field 15 is unknown.
const getWith = (hex) => decode(GetRequest, Buffer.from(`0a016b${hex}`, 'hex'));

test('an unknown value of an enum is refused', () => {
  expect(getWith('1002')).toMatchObject({ consistency: 'eventual' });
  expect(() => getWith('1003')).toThrow(expect.objectContaining({ code: 'MALFORMED_MESSAGE' }));
});

test('an unknown field is ignored', () => {
  expect(getWith('7a026869')).toEqual(getWith(''));
});

test('an unknown error number is read as INTERNAL', () => {
  expect(codeOfNumber(ERROR_NUMBERS.FELL_BEHIND)).toBe('FELL_BEHIND');
  expect(codeOfNumber(ERROR_NUMBERS.FELL_BEHIND + LATER)).toBe('INTERNAL');
});
