// What the system tells of itself, and of a process or a directory.
import { randomBytes } from 'node:crypto';
import {
  closeSync,
  fdatasyncSync,
  openSync,
  readdirSync,
  readFileSync,
  statSync,
  writeSync,
} from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { join } from 'node:path';
import { temporaryDirectory } from '../../src/platform/files/temporary-directory.ts';
import { format, medianMs, sum } from './figures.ts';

const FLUSHES = 200;

export async function describeMachine(): Promise<string> {
  const cores = `${availableParallelism()} cores of ${cpus()[0]?.model}`;
  return `Node ${process.version}, ${cores}, a disk that flushes in ${format(await flushMs())} ms`;
}

/** To overwrite one page and flush it, on the disk where the nodes keep their data. */
async function flushMs(): Promise<number> {
  const directory = await temporaryDirectory();
  const [file, page] = [openSync(join(directory.path, 'page'), 'w'), randomBytes(4096)];
  try {
    return await medianMs(FLUSHES, () => {
      writeSync(file, page, 0, page.length, 0);
      fdatasyncSync(file);
    });
  } finally {
    closeSync(file);
    await directory.close();
  }
}

/** `VmHWM` is the peak of all resident memory, mapped files included. `RssAnon` is what is no file's now. */
export function memoryBytes(pid: number | undefined, field: 'VmHWM' | 'RssAnon'): number {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return 1024 * Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)?.[1]);
}

export function bytesIn(directory: string): number {
  const names = readdirSync(directory, { recursive: true, encoding: 'utf8' });
  return sum(
    names.map((name) => statSync(join(directory, name), { throwIfNoEntry: false })?.size ?? 0),
  );
}
