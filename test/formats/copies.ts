import { cp } from 'node:fs/promises';
import { join } from 'node:path';
import { scratchDirectory } from '../support/scratch.ts';

/** A copy of something that a release stored, which lasts until the present test ends. */
export async function copyOf(version, name) {
  const path = join(await scratchDirectory(), name);
  await cp(join(import.meta.dirname, version, 'data', name), path, { recursive: true });
  return path;
}
