#!/usr/bin/env node
import { CommanderError } from 'commander';
import { EXIT } from './exit-codes.ts';
import { reportFailure } from './failures.ts';
import { withInputNamed } from './input/file-arguments.ts';
import { exitWhenOutputFails } from './output/broken-output.ts';
import { buildProgram } from './program.ts';

exitWhenOutputFails();

try {
  const args = process.argv.slice(2);
  await (await buildProgram(args)).parseAsync(args, { from: 'user' });
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : EXIT.usage;
  else process.exitCode = reportFailure(withInputNamed(error));
}
