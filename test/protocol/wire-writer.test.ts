import fc from 'fast-check';
import protobuf from 'protobufjs/minimal.js';
import { expect, test } from 'vitest';
import { WireWriter } from '../../src/protocol/protobuf/wire-writer.ts';

const sized = fc.constantFrom(0, 31, 33, 126, 127, 128, 16_381, 16_384, 70_000, 2_100_000);
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.record({ count: fc.maxSafeNat() }),
    fc.record({ id: fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }) }),
    fc.record({ double: fc.double({ noNaN: true }) }),
    fc.record({ text: fc.string({ unit: 'grapheme' }) }),
    fc.record({
      bytes: sized.map((size) => Buffer.alloc(size, 'ÿ1', 'latin1')),
      isRaw: fc.boolean(),
    }),
    fc.record({ nested: fc.array(tie('value'), { maxLength: 4 }) }),
  ),
}));

function ours(writer, { count, id, double, text, bytes, isRaw, nested }) {
  if (count !== undefined) writer.varint(count);
  if (id !== undefined) writer.varint64(id);
  if (double !== undefined) writer.double(double);
  if (text !== undefined) writer.text(text);
  if (isRaw) writer.bytes(bytes);
  else if (bytes) writer.byteString(bytes.toString('latin1'));
  if (!nested) return writer;
  const start = writer.open();
  for (const each of nested) ours(writer, each);
  writer.close(start);
  return writer;
}

function theirs(writer, { count, id, double, text, bytes, nested }) {
  if (count !== undefined) writer.uint64(count);
  if (id !== undefined) writer.int64(String(id));
  if (double !== undefined) writer.double(double);
  if (text !== undefined) writer.string(text);
  if (bytes) writer.bytes(bytes);
  if (!nested) return writer;
  writer.fork();
  for (const each of nested) theirs(writer, each);
  return writer.ldelim();
}

test('the writer gives the same bytes as protobufjs', () => {
  fc.assert(
    fc.property(value, (each) => {
      const expected = theirs(protobuf.Writer.create(), each).finish();
      expect(ours(new WireWriter(), each).finish().equals(expected)).toBe(true);
      const writer = ours(new WireWriter(), each);
      expect(writer.length).toBe(expected.length);
      expect(Buffer.concat(writer.finishInPieces()).equals(expected)).toBe(true);
    }),
    { seed: 1, numRuns: 400 },
  );
});
