import { dirname, normalize } from 'node:path';
import { systemCodeOf } from '../../platform/files/error-codes.ts';
import type { FileSystem } from '../../platform/files/file-system.ts';

/** The directory and each parent that does not exist, innermost first. */
export async function missingDirectories(files: FileSystem, dataDir: string): Promise<string[]> {
  const missing: string[] = [];
  for (let path = normalize(dataDir); path !== dirname(path); path = dirname(path)) {
    const isMissing = await files.list(path).then(
      () => false,
      (error) => systemCodeOf(error) === 'ENOENT',
    );
    if (!isMissing) break;
    missing.push(path);
  }
  return missing;
}

/** Takes back what `missingDirectories` gave, unless something has been stored there since. */
export async function removeIfEmpty(files: FileSystem, paths: readonly string[]): Promise<void> {
  for (const path of paths) await files.removeDirectory?.(path).catch(() => {});
}
