#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command } from 'commander';
import { KeelsonError, messageOf } from '../platform/errors.ts';
import { addDevCommand } from './dev.ts';
import { EXIT } from './exit-codes.ts';
import { addKeyCommands } from './keys.ts';
import { addServerCommands } from './serve.ts';
import { addStatusCommand } from './status.ts';
import { printable } from './terminal.ts';

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };

const program = new Command('keelson')
  .description('A replicated key-value store for coordination')
  .version(version)
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : EXIT.usage));
await addServerCommands(program, (name) => process.argv.includes(name));
addDevCommand(program);
addKeyCommands(program);
addStatusCommand(program);

// A reader such as `head` may leave before it has seen everything.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

try {
  await program.parseAsync();
} catch (error) {
  const code = error instanceof KeelsonError ? ` (${error.code})` : '';
  console.error(`keelson: ${printable(messageOf(error))}${code}`);
  process.exitCode = code === ' (INVALID_CONFIG)' ? EXIT.usage : EXIT.failed;
}
