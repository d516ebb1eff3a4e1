import { basename, dirname } from 'node:path';
import { KeelsonError } from '../../base/errors.ts';
import type { Clock } from '../clock.ts';
import type { File, FileSystem } from './file-system.ts';

/** Files that live as long as this object does, for a node that has no directory. */
export function memoryFiles(clock: Clock): FileSystem {
  const files = new Map<string, File>();
  const find = (path: string): File => {
    const file = files.get(path);
    if (!file) throw new KeelsonError('STORAGE_IO_ERROR', `Cannot open ${path}: it does not exist`);
    return file;
  };
  return {
    makeDirectory: async () => {},
    list: async (directory) =>
      [...files.keys()]
        .filter((path) => dirname(path) === directory)
        .map((path) => basename(path))
        .sort(),
    create: async (path) => files.set(path, emptyFile(clock)).get(path) as File,
    open: async (path) => find(path),
    rename: async (from, to) => void files.set(to, find(from)).delete(from),
    remove: async (path) => void files.delete(path),
    flushDirectory: async () => {},
    lockDirectory: async () => ({
      canFlushDirectory: true,
      checkLease: () => undefined,
      checkPath: () => undefined,
      revocablePathTo: async (folder) => folder,
      release: async () => {},
    }),
  };
}

function emptyFile(clock: Clock): File {
  // As with a disk, a loop over a large file must let heartbeats through.
  const turn = (): Promise<void> => new Promise((resolve) => clock.endOfTurn(resolve));
  let content = Buffer.alloc(0);
  let size = 0;
  const resize = (bytes: number): void => {
    if (bytes > content.length) content = Buffer.concat([content], Math.ceil(bytes * 1.5));
    content.fill(0, bytes, Math.max(bytes, size));
    size = bytes;
  };
  return {
    size: async () => size,
    read: async (offset, length) => {
      await turn();
      return Buffer.from(content.subarray(offset, Math.min(size, offset + length)));
    },
    write: async (offset, data) => {
      await turn();
      resize(Math.max(size, offset + data.length));
      content.set(data, offset);
    },
    truncate: async (bytes) => resize(bytes),
    flush: async () => {},
    close: async () => {},
  };
}
