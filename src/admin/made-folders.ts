// The folders that a restore or a recovery makes, and takes away again if it fails.
import { basename, dirname, join } from 'node:path';
import { crc32 } from '../base/crc32.ts';
import type { FileSystem } from '../platform/files/file-system.ts';
import { type DataDirectory, RESTORE_MARKER } from '../storage/data-directory.ts';
import { UNFINISHED } from '../storage/whole-file.ts';

/** The directory holds the marker from its first moment. A later attempt takes up the draft of one that was killed. */
export async function makeMarkedDirectory(files: FileSystem, path: string): Promise<void> {
  const draft = join(dirname(path), `.keelson-${crc32(basename(path)).toString(16)}${UNFINISHED}`);
  try {
    await files.makeDirectory(draft);
    await mark(files, draft);
    await files.rename(draft, path);
  } catch (error) {
    await files.remove(join(draft, RESTORE_MARKER)).catch(() => {});
    await files.removeDirectory?.(draft).catch(() => {});
    throw error;
  }
}

export async function mark(files: FileSystem, path: string): Promise<void> {
  await (await files.create(join(path, RESTORE_MARKER))).close();
  await files.flushDirectory(path);
}

/** Removes those of the folders that are there, with their files. */
export async function removeFolders(
  directory: DataDirectory,
  folders: readonly string[],
  { removeDirectory }: FileSystem,
): Promise<void> {
  const { files } = directory;
  for (const folder of folders) {
    if (!(await directory.holds(folder))) continue;
    const path = directory.pathOf(folder);
    for (const name of await files.list(path)) await files.remove(join(path, name));
    await files.flushDirectory(path);
    await removeDirectory?.(path);
  }
  await files.flushDirectory(directory.path);
}
