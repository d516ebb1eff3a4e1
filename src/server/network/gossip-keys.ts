import { TransientError } from '../../base/transient-error.ts';
import { invalidConfig } from '../../config/schema.ts';
import { readTextFile } from '../../platform/files/text-file.ts';

const KEY = /^[A-Za-z\d+/]{43}=$/;

/** One key on each line, as 32 bytes in base64. */
export async function readGossipKeys(path: string): Promise<Uint8Array[]> {
  const text = await readTextFile(path, 64 * 1024).catch((cause: NodeJS.ErrnoException) => {
    const problem = `Cannot read ${path}: ${cause.message}`;
    throw cause.syscall ? new TransientError('INVALID_CONFIG', problem) : invalidConfig(problem);
  });
  const lines = text.split(/\s+/).filter((line) => line !== '');
  if (lines.length > 0 && lines.every((line) => KEY.test(line))) {
    return lines.map((line) => Buffer.from(line, 'base64'));
  }
  throw invalidConfig(`Each line of ${path} must be a key: 32 random bytes, in base64`);
}
