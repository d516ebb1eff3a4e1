// The little of HTTP/2 that we read ourselves, against Node's own and against noise.
import { once } from 'node:events';
import { connect } from 'node:http2';
import { Duplex } from 'node:stream';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FLAG, FRAME, FrameReader, frameOf, PREFACE } from '../../src/rpc/http2/frames.ts';
import { framesOf, HeaderBlockReader } from '../../src/rpc/http2/header-blocks.ts';
import { HeaderDecoder } from '../../src/rpc/http2/hpack.ts';

function blocksIn(chunks, prefaceBytes = 0) {
  const [frames, reader, blocks] = [new FrameReader(prefaceBytes), new HeaderBlockReader(), []];
  for (const chunk of chunks) {
    frames.push(chunk);
    for (let frame = frames.next(); frame; frame = frames.next()) blocks.push(reader.take(frame));
  }
  return blocks.filter(Boolean);
}

function cut(bytes, size) {
  const length = Math.ceil(bytes.length / size);
  return Array.from({ length }, (_, at) => bytes.subarray(at * size, (at + 1) * size));
}

const name = fc.oneof(
  fc.constantFrom('accept-encoding', 'accept-language', 'link', 'vary', 'via', 'www-authenticate'),
  fc.stringMatching(/^x-[a-z]{1,2}$/),
);
/** The filler has short codes, so that Node compresses the value whatever else it holds. */
const value = fc.oneof(
  fc.constantFrom('gzip, deflate', 'a', 'e'.repeat(3000), 'Z'.repeat(20_000)),
  fc.stringMatching(/^[ -~]{0,30}$/).map((text) => `${'e'.repeat(90)}${text}e`),
);

test('the headers that Node has compressed are read as they were given, in chunks of any size', async () => {
  const requests = fc.array(fc.dictionary(name, value, { maxKeys: 3 }), { minLength: 1 });
  await fc.assert(
    fc.asyncProperty(requests, fc.integer({ min: 1, max: 5000 }), async (sent, chunkBytes) => {
      const written = [];
      const write = (chunk, _, done) => done(null, written.push(chunk));
      const createConnection = () => new Duplex({ read() {}, write });
      const session = connect('http://localhost', { createConnection });
      await once(session, 'connect');
      for (const each of sent) session.request(each).on('error', () => {});
      const read = () => blocksIn(cut(Buffer.concat(written), chunkBytes), PREFACE.length);
      await expect.poll(() => read().length, { interval: 1 }).toBe(sent.length);
      session.destroy();
      const usual = {
        ':method': 'GET',
        ':scheme': 'http',
        ':path': '/',
        ':authority': 'localhost:80',
      };
      expect(read().map(({ fields }) => Object.fromEntries(fields))).toEqual(
        sent.map((each) => ({ ...usual, ...each })),
      );
    }),
    { numRuns: 40 },
  );
});

test('a block that we write is read back, in few frames however long it is', () => {
  for (const length of [0, 126, 127, 128, 255, 16_384, 500_000]) {
    const block = { stream: 3, endsStream: length > 127, fields: [['a', 'b'.repeat(length)]] };
    expect(framesOf(block).length).toBeLessThanOrEqual(8);
    expect(blocksIn(framesOf(block))).toEqual([block]);
  }
});

test('padding and a priority are passed over', () => {
  const flags = FLAG.END_HEADERS | FLAG.PADDED | FLAG.PRIORITY;
  const padded = frameOf(FRAME.HEADERS, flags, 1, Buffer.of(2, 0, 0, 0, 0, 9, 0x83, 0, 0));
  expect(blocksIn([padded])[0].fields).toEqual([[':method', 'POST']]);
});

test('a few bytes that would unpack to very many are refused', () => {
  const remembered = [0x40, 1, 97, 127, 161, 30, ...Buffer.alloc(4000, 98)];
  const block = Buffer.from([...remembered, ...Buffer.alloc(1000, 128 + 62)]);
  expect(() => new HeaderDecoder().decode(block)).toThrow('over 1048576 bytes of headers');
  const endless = Array(300).fill(frameOf(FRAME.CONTINUATION, 0, 1));
  expect(() => blocksIn([frameOf(FRAME.HEADERS, 0, 1), ...endless])).toThrow('too long');
});

test('noise in any frame gives headers or a MALFORMED_MESSAGE', () => {
  const frame = fc
    .tuple(
      fc.constantFrom(0, 1, 1, 1, 9, 4),
      fc.constantFrom(0, 4, 4, 4, 12, 36, 44),
      fc.uint8Array(),
    )
    .map(([type, flags, payload]) => frameOf(type, flags, 1, Buffer.from(payload)));
  const outcomes = new Set();
  fc.assert(
    fc.property(fc.array(fc.oneof(frame, frame, fc.uint8Array())), (pieces) => {
      try {
        if (blocksIn(cut(Buffer.concat(pieces), 7)).length > 0) outcomes.add('headers');
      } catch (error) {
        outcomes.add(error.code ?? error);
      }
    }),
    { numRuns: 5000 },
  );
  expect(outcomes).toEqual(new Set(['headers', 'MALFORMED_MESSAGE']));
});
