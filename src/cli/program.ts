import { Command } from 'commander';
import { RELEASE } from '../protocol/generated/release.ts';
import { addAccessCommands } from './commands/access.ts';
import { addDevCommand } from './commands/dev.ts';
import { addExportCommand } from './commands/export.ts';
import { addGroupsCommand } from './commands/groups.ts';
import { addImportCommand } from './commands/import/import.ts';
import { addKeyCommands } from './commands/keys.ts';
import { addLeaseCommands } from './commands/leases.ts';
import { addLockCommands } from './commands/lock/locks.ts';
import { addMemberCommands } from './commands/members.ts';
import { addOfflineCommands } from './commands/offline.ts';
import { addRecoverCommand } from './commands/recover.ts';
import { addServerCommands } from './commands/serve.ts';
import { addSnapshotCommands } from './commands/snapshots.ts';
import { addStatsCommand } from './commands/stats.ts';
import { addStatusCommands } from './commands/status.ts';
import { addTxnCommand } from './commands/txn.ts';
import { addWatchCommand } from './commands/watch.ts';
import { addConnectionFlags } from './connection.ts';
import { acceptStandardInput, acceptTypedPaths } from './input/file-arguments.ts';
import { acceptAnyCase } from './input/flags.ts';
import { HELP_LAYOUT, withExamples } from './output/help.ts';
import { printable } from './output/terminal.ts';

/** Each loads the client or the engine only when it runs, so that the command starts fast. */
const SECTIONS: Record<string, readonly ((program: Command) => void)[]> = {
  Keys: [addKeyCommands, addWatchCommand, addTxnCommand, addExportCommand, addImportCommand],
  Coordination: [addLeaseCommands, addLockCommands],
  Access: [addAccessCommands],
  Cluster: [addStatusCommands, addStatsCommand, addMemberCommands, addGroupsCommand],
  'Backup and recovery': [addSnapshotCommands, addOfflineCommands, addRecoverCommand],
};

/** The whole command, ready to parse `args`. Where commander would exit, it throws. */
export async function buildProgram(args: readonly string[]): Promise<Command> {
  const program = new Command('keelson')
    .description('A replicated key-value store for coordination')
    .version(RELEASE)
    .configureHelp(HELP_LAYOUT)
    .configureOutput({ outputError: (text, write) => write(`keelson: ${oneLine(text)}\n`) })
    .exitOverride();
  addConnectionFlags(program);
  acceptTypedPaths(program);
  acceptStandardInput(program);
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
  acceptAnyCase(program);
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
