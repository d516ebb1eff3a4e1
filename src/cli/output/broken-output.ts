// What a command does when its standard output or standard error cannot be written.
import { reportFailure } from '../failures.ts';

const LAST_OUTPUT_WAIT_MS = 2000;

let exitsOnFailure = true;

/** Most commands exist to print, so they end with their reader, as when `head` has seen enough. */
export function exitWhenOutputFails(): void {
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (exitsOnFailure) process.exit(error.code === 'EPIPE' ? undefined : reportFailure(error));
  });
  // There is nowhere to report this, and the exit code still tells the outcome.
  process.stderr.on('error', () => {});
}

/** Runs `work` to its end, whatever becomes of the output. A stalled reader does not hold up the exit. */
export async function despiteBrokenOutput(work: () => Promise<void>): Promise<void> {
  exitsOnFailure = false;
  try {
    await work();
  } finally {
    setTimeout(() => {
      if (process.stdout.writableLength + process.stderr.writableLength > 0) process.exit();
    }, LAST_OUTPUT_WAIT_MS).unref();
  }
}
