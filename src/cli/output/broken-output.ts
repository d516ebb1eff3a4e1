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

/** For a command that must go on to its end, whatever becomes of the output. */
export function outliveOutput(): void {
  exitsOnFailure = false;
}

/** Once such a command has ended, a reader that has stalled does not hold up the exit. */
export function exitDespiteStalledReader(): void {
  if (exitsOnFailure) return;
  setTimeout(() => {
    if (process.stdout.writableLength + process.stderr.writableLength > 0) process.exit();
  }, LAST_OUTPUT_WAIT_MS).unref();
}
