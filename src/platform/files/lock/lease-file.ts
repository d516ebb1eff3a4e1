// A lease file is a line with a count, which its holder raises in place, and a line of JSON.
import { open } from 'node:fs/promises';
import { ifMissing } from '../error-codes.ts';
import type { Holder } from './holder.ts';

/** How often the holder raises the count. */
export const RENEW_MS = 1000;
/** For this long after it began a renewal, the holder acts without another. */
export const VALID_MS = 5000;
/** A count that stands still for this long is taken over. Each side times it on its own clock. */
export const TAKEOVER_MS = 10_000;

const COUNT_DIGITS = 16;
const MAX_FILE_BYTES = 4096;

export function encodeCount(count: number): string {
  return String(count).padStart(COUNT_DIGITS, '0');
}

export function encodeLease(holder: Holder): string {
  return `${encodeCount(0)}\n${JSON.stringify(holder)}\n`;
}

/** Nothing is known of the holder of a file that is damaged. */
export function holderIn(text: string): Holder | undefined {
  try {
    const holder = JSON.parse(text.slice(COUNT_DIGITS)) as Holder;
    const { pid, fileSystem, inode } = holder;
    return Number.isInteger(pid) && pid > 0 && fileSystem && inode ? holder : undefined;
  } catch {
    return undefined;
  }
}

/** Opens the file afresh each time: that is when NFS asks its server instead of its cache. */
export async function readLease(path: string): Promise<string | undefined> {
  const handle = await open(path, 'r').catch(ifMissing);
  try {
    const read = await handle?.read(Buffer.alloc(MAX_FILE_BYTES), 0, MAX_FILE_BYTES, 0);
    return read?.buffer.toString('utf8', 0, read.bytesRead);
  } catch (error) {
    return ifMissing(error);
  } finally {
    await handle?.close();
  }
}
