import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { messageOf } from '../../../base/errors.ts';
import { type Part, type Parts, unusable } from './credentials.ts';

const MAX_FILE_BYTES = 4 * 1024 * 1024;

/**
 * Reads each file that is named. A failure to read has the system's error as its cause. A pipe, such
 * as a shell's `<(...)`, gives its bytes only once, so for that the `earlier` ones stand.
 */
export async function readParts(
  paths: Parts<string>,
  earlier: Parts<Buffer> = {},
): Promise<Parts<Buffer>> {
  const contents: Partial<Record<Part, Buffer>> = {};
  const byPath = new Map<string, Buffer>();
  for (const part of ['ca', 'cert', 'key'] as const) {
    const path = paths[part];
    if (path === undefined) continue;
    const kept = earlier[part] && (await isPipe(path)) ? earlier[part] : undefined;
    // Once, since one file may hold both the certificate and its key.
    contents[part] = kept ?? byPath.get(path) ?? (await readBounded(path));
    byPath.set(path, contents[part]);
  }
  return contents;
}

async function isPipe(path: string): Promise<boolean> {
  const found = await stat(path).catch(() => undefined);
  return found !== undefined && !found.isFile() && !found.isDirectory();
}

async function readBounded(path: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  try {
    for await (const chunk of createReadStream(path)) {
      chunks.push(chunk);
      bytes += chunk.length;
      if (bytes > MAX_FILE_BYTES) break;
    }
  } catch (cause) {
    throw unusable(`${path} cannot be read: ${messageOf(cause)}`, cause);
  }
  if (bytes > MAX_FILE_BYTES) throw unusable(`${path} is larger than ${MAX_FILE_BYTES} bytes`);
  return Buffer.concat(chunks);
}
