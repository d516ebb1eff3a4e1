import { type FileHandle, mkdir, open, readdir, rename, rm } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { KeelsonError, messageOf } from '../../base/errors.ts';
import type { File, FileSystem } from './file-system.ts';
import { flushDirectory } from './flush-directory.ts';
import { lockDirectory } from './lock/directory-lock.ts';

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
  flushDirectory: async (path) => void (await attempt('flush', path, flushDirectory(path))),
  lockDirectory: (path, setup) => attempt('lock', path, lockDirectory(path, setup)),
};

function wrap(path: string, handle: FileHandle): File {
  return {
    size: async () => (await attempt('measure', path, handle.stat())).size,
    read: (offset, length) => attempt('read', path, readFully(handle, offset, length)),
    // Even a small write takes the trip to a worker thread: on a frozen or remote disk, any can block.
    write: (offset, data) => attempt('write', path, writeFully(handle, offset, data)),
    truncate: (size) => attempt('truncate', path, handle.truncate(size)),
    flush: () => attempt('flush', path, handle.datasync()),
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

async function writeFully(handle: FileHandle, offset: number, data: Uint8Array): Promise<void> {
  for (let done = 0; done < data.length; ) {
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
