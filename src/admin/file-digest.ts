import { createHash } from 'node:crypto';
import type { File } from '../platform/files/file-system.ts';

/** `etcdctl snapshot save` writes whole sectors, and then their SHA-256. */
const SECTOR_BYTES = 512;
const DIGEST_BYTES = 32;
const READ_BYTES = 1024 * 1024;

export interface FileDigest {
  /** Of the whole file, in hex, as `sha256sum` prints it. */
  readonly sha256: string;
  readonly bytes: number;
  /** Of the SHA-256 at the end of the file. It is `absent` if the file is not of a size to have one. */
  readonly trailer: 'absent' | 'right' | 'wrong';
}

export async function digestOf(
  file: File,
  onProgress?: (done: number, total: number) => void,
): Promise<FileDigest> {
  const [bytes, hash, into] = [await file.size(), createHash('sha256'), Buffer.alloc(READ_BYTES)];
  const end = bytes % SECTOR_BYTES === DIGEST_BYTES ? bytes - DIGEST_BYTES : bytes;
  for (let offset = 0; offset < end; offset += READ_BYTES) {
    onProgress?.(offset, bytes);
    hash.update(await file.read(offset, Math.min(READ_BYTES, end - offset), into));
  }
  const stated = await file.read(end, bytes - end);
  const verdict = hash.copy().digest().equals(stated) ? 'right' : 'wrong';
  const sha256 = hash.update(stated).digest('hex');
  return { sha256, bytes, trailer: end === bytes ? 'absent' : verdict };
}
