import type { DirectoryLock, File, FileSystem } from '../../platform/files/file-system.ts';
import { withFile } from '../whole-file.ts';
import type { DescriptorWait } from './descriptor-wait.ts';

/** Runs `change` if the directory is still held. In the usual case it begins in this same step. */
export function whileHeld<Value>(
  lock: DirectoryLock,
  change: () => Promise<Value>,
): Promise<Value> {
  return lock.checkPath()?.then(change) ?? change();
}

/**
 * Files that check the lock before each change and after each flush, and that wait for a descriptor
 * when there is none. A flush that has failed is never tried again.
 */
export function guardFiles(
  files: FileSystem,
  lock: DirectoryLock,
  wait: DescriptorWait,
): FileSystem {
  const change = <Value>(operation: () => Promise<Value>): Promise<Value> =>
    wait.retry(() => whileHeld(lock, operation));
  const open: FileSystem['open'] = async (path, access, hints) => {
    const opening = (): Promise<File> => files.open(path, access, hints);
    return guardFile(await (access === 'write' ? change(opening) : wait.retry(opening)), lock);
  };
  return {
    makeDirectory: (path) => change(() => files.makeDirectory(path)),
    list: (directory) => wait.retry(() => files.list(directory)),
    create: async (path) => guardFile(await change(() => files.create(path)), lock),
    open,
    async rename(from: string, to: string): Promise<void> {
      await change(() => files.rename(from, to));
      // NTFS and other journaling file systems then store the file's new name with it.
      if (!lock.canFlushDirectory) await withFile(open(to, 'write'), (file) => file.flush());
    },
    remove: (path) => change(() => files.remove(path)),
    async flushDirectory(path: string): Promise<void> {
      // Only the opening of the directory can lack a descriptor, and that comes before the flush.
      await change(() => files.flushDirectory(path));
      await lock.checkLease();
    },
    freeBytes: async (path) => files.freeBytes?.(path) ?? Infinity,
    lockDirectory: (path, setup) => files.lockDirectory(path, setup),
  };
}

function guardFile(file: File, lock: DirectoryLock): File {
  return {
    size: () => file.size(),
    read: (offset, length, into) => file.read(offset, length, into),
    write: (offset, data) => whileHeld(lock, () => file.write(offset, data)),
    truncate: (size) => whileHeld(lock, () => file.truncate(size)),
    flush: () => file.flush().then(() => lock.checkLease()),
    close: () => file.close(),
  };
}
