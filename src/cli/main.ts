import { CommanderError } from 'commander';
import { EXIT } from './exit-codes.ts';
import { reportFailure } from './failures.ts';
import { withInputNamed } from './input/file-arguments.ts';
import { exitDespiteStalledReader, exitWhenOutputFails } from './output/broken-output.ts';
import { buildProgram } from './program.ts';

/** All that a process of the command does. */
export async function main(): Promise<void> {
  exitWhenOutputFails();
  await runCommand(process.argv.slice(2));
  exitDespiteStalledReader();
}

/** Runs one command line, reports any failure, and leaves the outcome in `process.exitCode`. */
export async function runCommand(args: readonly string[]): Promise<void> {
  try {
    await (await buildProgram(args)).parseAsync(args, { from: 'user' });
  } catch (error) {
    if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : EXIT.usage;
    else process.exitCode = reportFailure(withInputNamed(error));
  }
}
