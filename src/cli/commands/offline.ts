// Commands that work on the directory of a stopped node.
import { type Command, Option } from 'commander';
import type { Recovery } from '../../admin/recover.ts';
import { numberFromZero, wholeNumber } from '../input/flags.ts';
import { confirm } from '../input/input.ts';
import { withExamples } from '../output/help.ts';
import { whileBusy } from '../output/progress.ts';
import { facts, jsonLine, type OutputFlags, print, show } from '../output/terminal.ts';

interface DirectoryFlags extends OutputFlags {
  readonly dataDir: string;
  readonly yes?: boolean;
}

const RECOVER_WARNING =
  'This makes the node the only member of a new cluster. Writes that had not reached it are lost, and the other nodes must never start on their old data again.';
const REPAIR_WARNING =
  "This sets the node's log and snapshots aside, so that its peers fill it again. The other nodes must have a quorum without it.";

export function dataDirFlag(description = 'the directory of a stopped node'): Option {
  return new Option('--data-dir <path>', description).env('KEELSON_DATA_DIR').makeOptionMandatory();
}

export function raiseRevisionFlag(
  description = 'so that no revision or fencing token comes twice; by default a billion, and then up to the time in microseconds',
): Option {
  return new Option('--raise-revision-by <count>', description).argParser(wholeNumber);
}

export function addOfflineCommands(program: Command): void {
  const log = withExamples(
    program.command('log').description("read a stopped node's log"),
    'keelson log verify --data-dir ./n1',
    'keelson log dump --data-dir ./n1 --from 1200',
  );
  log
    .command('dump')
    .description('print each entry, without values or passwords')
    .addOption(dataDirFlag())
    .option('--from <index>', 'begin at this entry', wholeNumber)
    .option('--group <id>', "the group whose log to read; a plain cluster's is 0", numberFromZero)
    .action(dump);
  log
    .command('verify')
    .description('check every record and snapshot')
    .addOption(dataDirFlag())
    .action(verify);
  withExamples(
    program
      .command('repair')
      .summary('have a damaged node filled again by its peers')
      .description(`Repair a stopped node whose data is damaged. ${REPAIR_WARNING}`)
      .addOption(dataDirFlag())
      .option('--yes', 'do not ask')
      .action(repair),
    'keelson repair --data-dir ./n2',
  );
  withExamples(
    program
      .command('recover')
      .summary('make a new cluster out of a survivor')
      .description(
        `Recover from a quorum that is lost for good, on the stopped survivor with the longest log. ${RECOVER_WARNING}`,
      )
      .addOption(dataDirFlag())
      .addOption(raiseRevisionFlag())
      .option('--yes', 'do not ask')
      .action(recover),
    'keelson recover --data-dir ./n1',
  );
}

async function dump(flags: DirectoryFlags & { from?: number; group?: number }): Promise<void> {
  const { dumpLog } = await import('../../admin/inspection.ts');
  await dumpLog(flags.dataDir, flags, (entry) =>
    print(flags.json ? jsonLine(entry) : entryLine(entry)),
  );
}

function entryLine({ index, term, kind, ...rest }: Record<string, unknown>): string {
  const details = Object.entries(rest).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}=${jsonLine(value)}`,
  );
  return [index, `term=${term}`, kind, ...details].join(' ');
}

async function verify(flags: DirectoryFlags): Promise<void> {
  const { verifyDirectory } = await import('../../admin/inspection.ts');
  const summary = await whileBusy('Verifying', () => verifyDirectory(flags.dataDir));
  const {
    identity: { nodeId, clusterId, storage },
    entries,
    hasTornTail,
  } = summary;
  const snapshots = summary.snapshots.map(({ group, index, term, path }) => ({
    group,
    index,
    term,
    path,
  }));
  const text = facts({
    Node: nodeId,
    Cluster: clusterId,
    Storage: storage,
    Entries: entries,
    Snapshots: snapshots.map(({ index }) => `through index ${index}`).join(', ') || undefined,
    Result: hasTornTail
      ? 'sound; the next start drops a write that was never acknowledged'
      : 'sound',
  });
  await show(flags, { nodeId, clusterId, storage, entries, hasTornTail, snapshots }, text);
}

async function repair(flags: DirectoryFlags): Promise<void> {
  await confirm(REPAIR_WARNING, flags);
  const { repairNode } = await import('../../admin/repair.ts');
  const setAside = await repairNode(flags.dataDir);
  await show(
    flags,
    { setAside },
    `Start the node as before, and its peers will fill it. Once it votes again, delete ${setAside.join(' and ')}`,
  );
}

async function recover(flags: DirectoryFlags & { raiseRevisionBy?: number }): Promise<void> {
  await confirm(RECOVER_WARNING, flags);
  const { recoverSurvivor } = await import('../../admin/recover.ts');
  const recovery = await whileBusy('Recovering', () =>
    recoverSurvivor(flags.dataDir, flags.raiseRevisionBy),
  );
  await show(flags, recovery, describeRecovery(recovery));
}

function describeRecovery({
  nodeId,
  clusterId,
  dropped,
  commitIndex,
  lastIndex,
  lastWriteAtMs,
}: Recovery): string {
  const lastWrite =
    lastWriteAtMs === undefined
      ? ''
      : `; the last write is of ${new Date(lastWriteAtMs).toISOString()}`;
  const details = facts({
    Dropped: dropped.map((id) => `node ${id}`).join(', ') || undefined,
    Kept: `the log through index ${lastIndex}${lastWrite}`,
    'In doubt':
      lastIndex > commitIndex
        ? `entries ${commitIndex + 1} to ${lastIndex} now count, though they may never have been acknowledged`
        : undefined,
    'May be lost': `whatever the others committed after index ${lastIndex}`,
  });
  return `Node ${nodeId} is now the only member of cluster ${clusterId}.\n\n${details}\n\nStart it without --members, and have new nodes --join it.`;
}
