import { constants } from 'node:fs';
import { type FileHandle, mkdir, open, readdir, rename, rm, rmdir, statfs } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { KeelsonError, messageOf } from '../../base/errors.ts';
import type { File, FileSystem } from './file-system.ts';
import { fileSystemKindAt } from './file-system-kind.ts';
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
  async open(path, access, hints): Promise<File> {
    if (hints?.flushesEachWrite && (await fileSystemKindAt(path)) !== 'unknown')
      return openWriteThrough(path);
    return wrap(path, await attempt('open', path, open(path, access === 'read' ? 'r' : 'r+')));
  },
  rename: (from, to) => attempt('rename', from, rename(from, to)),
  remove: (path) => attempt('remove', path, rm(path, { force: true })),
  removeDirectory: (path) => attempt('remove', path, rmdir(path)),
  flushDirectory: async (path) => void (await attempt('flush', path, flushDirectory(path))),
  // Some file systems in user space say that they have no blocks at all.
  freeBytes: (path) =>
    statfs(path).then(
      ({ bavail, blocks, bsize }) => (blocks > 0 ? bavail * bsize : Infinity),
      () => Infinity,
    ),
  lockDirectory: (path, setup) => attempt('lock', path, lockDirectory(path, setup)),
};

function wrap(path: string, handle: FileHandle): File {
  return {
    size: async () => (await attempt('measure', path, handle.stat())).size,
    read: (offset, length, into) => attempt('read', path, readFully(handle, offset, length, into)),
    // Even a small write takes the trip to a worker thread: on a frozen or remote disk, any can block.
    write: (offset, data) => attempt('write', path, writeFully(handle, offset, data)),
    truncate: (size) => attempt('truncate', path, handle.truncate(size)),
    flush: () => attempt('flush', path, handle.datasync()),
    close: () => attempt('close', path, handle.close()),
  };
}

/**
 * With `O_DSYNC` a write returns once it is durable, so it and its flush cost one trip to a worker
 * thread. Only Linux's own file systems are trusted with that: on macOS the flag leaves the data in
 * the drive's cache, and a FUSE server may ignore it.
 */
async function openWriteThrough(path: string): Promise<File> {
  const flags = constants.O_RDWR | constants.O_DSYNC;
  const file = wrap(path, await attempt('open', path, open(path, flags)));
  // The flag covers neither what was written before the file was opened, nor a truncation.
  let needsFlush = true;
  return {
    ...file,
    truncate(size: number): Promise<void> {
      needsFlush = true;
      return file.truncate(size);
    },
    async flush(): Promise<void> {
      if (needsFlush) await file.flush();
      needsFlush = false;
    },
  };
}

async function readFully(
  handle: FileHandle,
  offset: number,
  length: number,
  into?: Buffer,
): Promise<Buffer> {
  const buffer = into ?? Buffer.allocUnsafe(length);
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
