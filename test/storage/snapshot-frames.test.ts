import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { systemFiles as files } from '../../src/platform/files/system-files.ts';
import { FrameWriter, readFrames } from '../../src/storage/snapshots/frames.ts';
import { withFile } from '../../src/storage/whole-file.ts';
import { scratchDirectory } from '../support/scratch.ts';

const FRAME_BYTES = 256 * 1024;
const [NOISE, ZEROS] = [randomBytes(FRAME_BYTES), Buffer.alloc(FRAME_BYTES)];

/** Checks that the chunks read back, and gives the size of their file in whole frames. */
async function framesTaken(version, chunks) {
  const path = join(await scratchDirectory(), 'snapshot');
  const bytes = await withFile(files.create(path), async (file) => {
    const writer = await FrameWriter.begin(file, version);
    for (const chunk of chunks) await writer.add('state', chunk);
    return writer.end();
  });
  await withFile(files.open(path, 'read'), async (file) => {
    const read = [];
    for await (const frame of readFrames(file, path)) read.push(frame.content());
    expect(Buffer.concat(read).equals(Buffer.concat(chunks))).toBe(true);
  });
  return Math.round(bytes / FRAME_BYTES);
}

test('after a frame that does not shrink, compression is tried again only later', async () => {
  expect(await framesTaken(2, [ZEROS, ZEROS, NOISE, ...Array(40).fill(ZEROS)])).toBe(32);
});

test('version 1 compresses every frame, since release 0.1.0 reads no other', async () => {
  expect(await framesTaken(1, [NOISE, ZEROS, ZEROS])).toBe(1);
});
