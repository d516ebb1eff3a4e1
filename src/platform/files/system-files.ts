import { writeSync } from 'node:fs';
import { type FileHandle, mkdir, open, readdir, rename, rm } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { KeelsonError, messageOf } from '../../base/errors.ts';
import { lockDirectory } from './directory-lock.ts';
import type { File, FileSystem } from './file-system.ts';

/**
 * A small write to a file that has just been flushed is a copy into the page cache, and takes less
 * time than the trip to a worker thread and back. All that waits for the disk makes that trip.
 */
const QUICK_WRITE_BYTES = 256 * 1024;
const NO_ROOM = ['ENOSPC', 'EDQUOT', 'EFBIG'];

async function attempt<Value>(verb: string, path: string, work: Promise<Value>): Promise<Value> {
  try {
    return await work;
  } catch (cause) {
    if (cause instanceof KeelsonError) throw cause;
    const isFull = NO_ROOM.includes((cause as NodeJS.ErrnoException).code ?? '');
    const message = `Cannot ${verb} ${path}: ${messageOf(cause)}`;
    throw new KeelsonError(isFull ? 'DISK_FULL' : 'STORAGE_IO_ERROR', message, { cause });
  }
}

export const systemFiles: FileSystem = {
  makeDirectory: (path) => attempt('create the directory', path, makeDirectory(resolve(path))),
  list: async (directory) => (await attempt('list', directory, readdir(directory))).sort(),
  create: async (path) => wrap(path, await attempt('create', path, open(path, 'w+', 0o600))),
  open: async (path, access) =>
    wrap(path, await attempt('open', path, open(path, access === 'read' ? 'r' : 'r+'))),
  rename: (from, to) => attempt('rename', from, rename(from, to)),
  remove: (path) => attempt('remove', path, rm(path, { force: true })),
  flushDirectory: (path) => attempt('flush', path, flushDirectory(path)),
  lockDirectory: (path) => attempt('lock', path, lockDirectory(path)),
};

function wrap(path: string, handle: FileHandle): File {
  let isFlushed = false;
  return {
    size: async () => (await attempt('measure', path, handle.stat())).size,
    read: (offset, length) => attempt('read', path, readFully(handle, offset, length)),
    write(offset: number, data: Uint8Array): Promise<void> {
      const isQuick = isFlushed && data.length <= QUICK_WRITE_BYTES;
      isFlushed = false;
      return attempt('write', path, writeFully(handle, offset, data, isQuick));
    },
    truncate: (size) => attempt('truncate', path, handle.truncate(size)),
    async flush(): Promise<void> {
      await attempt('flush', path, handle.datasync());
      isFlushed = true;
    },
    close: () => attempt('close', path, handle.close()),
  };
}

async function readFully(handle: FileHandle, offset: number, length: number): Promise<Buffer> {
  const buffer = Buffer.allocUnsafe(length);
  let filled = 0;
  while (filled < length) {
    const { bytesRead } = await handle.read(buffer, filled, length - filled, offset + filled);
    if (bytesRead === 0) break;
    filled += bytesRead;
  }
  return buffer.subarray(0, filled);
}

async function writeFully(
  handle: FileHandle,
  offset: number,
  data: Uint8Array,
  isQuick: boolean,
): Promise<void> {
  for (
    let done = isQuick ? writeSync(handle.fd, data, 0, data.length, offset) : 0;
    done < data.length;
  ) {
    done += (await handle.write(data, done, data.length - done, offset + done)).bytesWritten;
  }
}

async function makeDirectory(path: string): Promise<void> {
  const firstMade = await mkdir(path, { recursive: true, mode: 0o700 });
  // Even if it was there: whoever made it may have been killed before flushing its parent.
  for (let made = path; made.length >= (firstMade ?? path).length; made = dirname(made)) {
    await flushDirectory(dirname(made)).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== 'EACCES' || firstMade !== undefined) throw error;
    });
    if (made === dirname(made)) break;
  }
}

async function flushDirectory(path: string): Promise<void> {
  // Windows cannot open a directory for flushing.
  if (process.platform === 'win32') return;
  const handle = await open(path, 'r');
  try {
    await handle.sync();
  } finally {
    await handle.close();
  }
}
