import { createRequire } from 'node:module';
import { Command } from 'commander';
import { addAccessCommands } from './access.ts';
import { addConnectionFlags } from './connection.ts';
import { addDevCommand } from './dev.ts';
import { addExportCommand } from './export.ts';
import { addGroupsCommand } from './groups.ts';
import { HELP_LAYOUT, withExamples } from './help.ts';
import { addImportCommand } from './import.ts';
import { addKeyCommands } from './keys.ts';
import { addLeaseCommands } from './leases.ts';
import { addLockCommands } from './locks.ts';
import { addMemberCommands } from './members.ts';
import { addOfflineCommands } from './offline.ts';
import { addServerCommands } from './serve.ts';
import { addSnapshotCommands } from './snapshots.ts';
import { addStatsCommand } from './stats.ts';
import { addStatusCommands } from './status.ts';
import { printable } from './terminal.ts';
import { addTxnCommand } from './txn.ts';
import { addWatchCommand } from './watch.ts';

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };

/** Each loads the client or the engine only when it runs, so that the command starts fast. */
const SECTIONS: Record<string, readonly ((program: Command) => void)[]> = {
  Keys: [addKeyCommands, addWatchCommand, addTxnCommand, addExportCommand, addImportCommand],
  Coordination: [addLeaseCommands, addLockCommands],
  Access: [addAccessCommands],
  Cluster: [addStatusCommands, addStatsCommand, addMemberCommands, addGroupsCommand],
  'Backup and recovery': [addSnapshotCommands, addOfflineCommands],
};

/** The whole command, ready to parse `args`. Where commander would exit, it throws. */
export async function buildProgram(args: readonly string[]): Promise<Command> {
  const program = new Command('keelson')
    .description('A replicated key-value store for coordination')
    .version(version)
    .configureHelp(HELP_LAYOUT)
    .configureOutput({ outputError: (text, write) => write(`keelson: ${oneLine(text)}\n`) })
    .exitOverride();
  addConnectionFlags(program);
  program.commandsGroup('Running:');
  addDevCommand(program);
  await addServerCommands(program, (name) => args.includes(name));
  for (const [heading, adders] of Object.entries(SECTIONS)) {
    program.commandsGroup(`${heading}:`);
    for (const add of adders) add(program);
  }
  program
    .commandsGroup('Help:')
    .helpCommand('help [command]', 'show the options and examples of a command');
  return withExamples(
    program,
    'keelson dev --nodes 3',
    'keelson put greeting hello',
    'keelson status',
  );
}

function oneLine(complaint: string): string {
  const text = complaint
    .replace(/^error: /, '')
    .replace(/\n\(Did/, ' (Did')
    .trim();
  return printable(/[.?)]$/.test(text) ? text : `${text}. See --help`);
}
