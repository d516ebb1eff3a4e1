import { open } from 'node:fs/promises';
import { systemCodeOf } from './error-codes.ts';

/** How file systems say that they have no such operation. `EIO` is a failure, and is not among them. */
const UNSUPPORTED = ['EINVAL', 'ENOTSUP', 'EOPNOTSUPP', 'ENOSYS', 'EBADF', 'EISDIR', 'EPERM'];

/** Gives false, and does nothing, where a directory can't be flushed. */
export async function flushDirectory(path: string): Promise<boolean> {
  if (process.platform === 'win32') return false;
  try {
    const handle = await open(path, 'r');
    await handle.sync().finally(() => handle.close());
    return true;
  } catch (error) {
    if (UNSUPPORTED.includes(systemCodeOf(error))) return false;
    throw error;
  }
}
