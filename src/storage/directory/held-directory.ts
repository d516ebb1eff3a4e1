import type { DirectoryLock, FileSystem } from '../../platform/files/file-system.ts';
import type { Platform } from '../../platform/platform.ts';
import { DescriptorWait } from './descriptor-wait.ts';
import { fence } from './fence.ts';
import { guardFiles } from './guarded-files.ts';

/** A directory that this process holds against all others. */
export interface HeldDirectory {
  readonly lock: DirectoryLock;
  /** For all that is in the directory. They change nothing once the lock is lost. */
  readonly files: FileSystem;
  readonly descriptorWait: DescriptorWait;
}

/** Creates the directory if need be, and locks it. */
export async function holdDirectory(
  { files, platform }: { readonly files: FileSystem; readonly platform: Platform },
  path: string,
): Promise<HeldDirectory> {
  const { logger } = platform;
  const wait = new DescriptorWait(platform);
  await files.makeDirectory(path);
  const lock = await files.lockDirectory(path, {
    logger,
    fence: (taken) => fence(guardFiles(files, taken, wait), path),
  });
  // Windows never can, and there the flush of a file is known to cover its name.
  if (!lock.canFlushDirectory && process.platform !== 'win32') {
    const risk = 'a power failure may lose the newest files';
    logger.warn({ directory: path }, `the file system cannot flush a directory: ${risk}`);
  }
  return { lock, files: guardFiles(files, lock, wait), descriptorWait: wait };
}
