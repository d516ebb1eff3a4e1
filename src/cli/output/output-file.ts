import { createReadStream, rmSync } from 'node:fs';
import { lstat, open, rename, writeFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { KeelsonError, messageOf } from '../../base/errors.ts';
import { CommandFailure, usageError } from '../failures.ts';
import { SIGNALS } from '../shutdown.ts';
import { outliveOutput } from './broken-output.ts';

/**
 * Writes a file that is either whole and flushed, or as it was before: a backup that fails must not
 * cost the last good one. `check` sees it before it takes its name.
 */
export async function writeWholeFile(
  path: string,
  chunks: AsyncIterable<string | Uint8Array>,
  check?: (draft: string) => Promise<unknown>,
): Promise<void> {
  if ((await lstat(path).catch(() => undefined))?.isFile() === false)
    throw usageError(`${path} is not a plain file; give the name of one`);
  // Not by the process id: in a container that is the same at each run, and a kill leaves the draft.
  const draft = `${path}.${Math.random().toString(36).slice(2, 10)}.partial`;
  const discard = (): void => rmSync(draft, { force: true });
  const interrupt = (signal: NodeJS.Signals): void => {
    discard();
    process.kill(process.pid, signal);
  };
  const file = await open(draft, 'wx', 0o600).catch((error) =>
    Promise.reject(cannotWrite(path, error)),
  );
  for (const signal of SIGNALS) process.once(signal, interrupt);
  try {
    await writeFile(file, chunks);
    await file.sync();
    await check?.(draft);
    await rename(draft, path);
    const { systemFiles } = await import('../../platform/files/system-files.ts');
    await systemFiles.flushDirectory(dirname(resolve(path)));
  } catch (error) {
    discard();
    throw error instanceof KeelsonError ? error : cannotWrite(path, error);
  } finally {
    for (const signal of SIGNALS) process.off(signal, interrupt);
    await file.close();
  }
}

/** Writes to standard output only what has come whole and passed `check`: a pipe takes nothing back. */
export async function writeWholeOutput(
  chunks: AsyncIterable<Uint8Array>,
  check: (draft: string) => Promise<unknown>,
): Promise<void> {
  const draft = await (await import('../input/scratch-file.ts')).scratchFileOf(chunks);
  await check(draft);
  outliveOutput();
  for await (const chunk of createReadStream(draft)) {
    const error = await new Promise((resolve) => process.stdout.write(chunk, resolve));
    if (error) throw cannotWrite('standard output', error);
  }
}

function cannotWrite(path: string, error: unknown): CommandFailure {
  const isLost = (error as NodeJS.ErrnoException).code === 'ENOENT';
  return new CommandFailure(
    'failed',
    `Cannot write ${path}: ${isLost ? 'there is no such directory' : messageOf(error)}`,
  );
}
