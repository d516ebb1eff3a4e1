import { randomUUID } from 'node:crypto';
import { createWriteStream, openSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { KeelsonError, messageOf } from '../../base/errors.ts';
import { CommandFailure } from '../failures.ts';

/**
 * Keeps a stream in a private file until the process ends, for code that reads by path, or more
 * than once. Resolves with the path.
 */
export async function scratchFileOf(chunks: AsyncIterable<Uint8Array>): Promise<string> {
  const path = join(tmpdir(), `keelson-${randomUUID()}`);
  const remove = (): void => rmSync(path, { force: true });
  try {
    const fd = openSync(path, 'wx', 0o600);
    // It may hold a secret. On Linux it needs no name, so not even SIGKILL leaves it behind.
    const isNamed = process.platform !== 'linux';
    if (isNamed) process.once('exit', remove);
    else remove();
    await pipeline(chunks, createWriteStream('', { fd, autoClose: isNamed }));
    return isNamed ? path : `/proc/self/fd/${fd}`;
  } catch (error) {
    if (error instanceof KeelsonError || error instanceof CommandFailure) throw error;
    const problem = `Cannot keep a copy in ${tmpdir()}: ${messageOf(error)}`;
    throw new CommandFailure('failed', `${problem}. TMPDIR names another directory`);
  }
}
