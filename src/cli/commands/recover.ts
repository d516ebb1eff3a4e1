import type { Command } from 'commander';
import type { GroupRecovery, Recovery } from '../../admin/recovery-summary.ts';
import { typedPath } from '../../platform/files/typed-path.ts';
import { usageError } from '../failures.ts';
import { pathToRead } from '../input/file-arguments.ts';
import { confirm } from '../input/input.ts';
import { withExamples } from '../output/help.ts';
import { whileBusy } from '../output/progress.ts';
import { counted, facts, type OutputFlags, printable, show, table } from '../output/terminal.ts';
import { dataDirFlag, raiseRevisionFlag } from './offline.ts';

interface RecoverFlags extends OutputFlags {
  readonly dataDir: string;
  readonly report?: string;
  readonly survivors?: readonly string[];
  readonly backup?: string;
  readonly allowEmpty?: boolean;
  readonly raiseRevisionBy?: number;
  readonly dryRun?: boolean;
  readonly yes?: boolean;
}

const WARNING =
  'This makes a new cluster of the survivors alone. Writes that had not reached them are lost, and the other nodes must never start on their old data again.';

const HOME_GOES_BACK =
  'Shard 1 holds the users, roles and leases, so they go back in time with it. A right or a password that was taken away since then counts again. The private keys of a user that it does not know, and the keys and locks of such a lease, are deleted in every shard, even one that is whole.';

const ACCESS = {
  closed:
    'Access control will be on, since it was on in the time that is lost. If shard 1 no longer has a password for root, start the nodes with --root-password-file.',
  asKept:
    'Access control will be as it is in what is kept of shard 1, and off if that is nothing. No other shard knows that it was on later.',
};

export function addRecoverCommand(program: Command): void {
  withExamples(
    program
      .command('recover')
      .summary('make a new cluster out of the nodes that are left')
      .description(
        `Recover from a quorum that is lost for good, on a stopped survivor. It first says what may be lost. ${WARNING}`,
      )
      .addOption(dataDirFlag())
      .option(
        '--report <path>',
        'change nothing, and write a report of what this node holds, for --survivors',
      )
      .option(
        '--survivors <files>',
        'the report files of all survivors, separated by commas; by default this node is the only one',
        (text) => text.split(',').flatMap((path) => (path ? typedPath(path, '--survivors') : [])),
      )
      .option('--backup <path>', 'a backup from which to restore the groups that no survivor holds')
      .option(
        '--allow-empty',
        'let a group restart with no data if neither a survivor nor the backup holds it',
      )
      .addOption(raiseRevisionFlag())
      .option('--dry-run', 'only say what would be kept and lost')
      .option('--yes', 'do not ask')
      .action((flags: RecoverFlags) =>
        flags.report === undefined ? recover(flags) : report(flags),
      ),
    'keelson recover --data-dir ./n1',
    'keelson recover --data-dir ./n1 --report n1.report',
    'keelson recover --data-dir ./n1 --survivors n1.report,n4.report,n7.report',
  );
}

async function report(flags: RecoverFlags): Promise<void> {
  const { dataDir, report: file = '' } = flags;
  if (flags.survivors || flags.backup || flags.allowEmpty)
    throw usageError('--report only reads this node; recover with --survivors in a second step');
  if (file === '-') throw usageError('--report needs the name of a file to write');
  const { reportSurvivor } = await import('../../admin/recover.ts');
  const { nodeId, replicas } = await whileBusy('Reading', () => reportSurvivor(dataDir, file));
  const text = `Wrote ${file}: node ${nodeId} holds ${counted(replicas.length, 'group')}. Copy it to every survivor, and leave the node stopped.`;
  await show(flags, { file, nodeId, groups: replicas.map(({ group }) => group) }, text);
}

async function recover(flags: RecoverFlags): Promise<void> {
  const { recoverSurvivor } = await import('../../admin/recover.ts');
  const approve = async (planned: Recovery): Promise<boolean> => {
    const text = describePlan(planned);
    if (flags.dryRun) {
      await show(flags, planned, [text, planned.obstacle].filter(Boolean).join('\n\n'));
      return false;
    }
    if (flags.json) console.error(printable(text, { keep: '\n' }));
    else await show(flags, planned, `${text}\n`);
    if (!planned.obstacle) await confirm(WARNING, flags);
    return true;
  };
  const backup = flags.backup && (await pathToRead(flags.backup, Infinity));
  const recovery = await recoverSurvivor(flags.dataDir, { ...flags, backup, approve });
  if (!flags.dryRun) await show(flags, recovery, describeOutcome(recovery));
}

function describePlan(recovery: Recovery): string {
  const { members, dropped, groups, fate, commitIndex, lastIndex, lastWriteAtMs } = recovery;
  const nodes = { Survivors: nodesText(members), Dropped: nodesText(dropped) };
  if (recovery.application === 'groups' || recovery.application === 'shards') {
    const harmed = groups.filter((group) => group.fate !== 'whole');
    const summary = facts({
      ...nodes,
      Directory:
        fate === 'whole'
          ? 'keeps its majority'
          : `has lost its majority; changes to the nodes and the list of groups after index ${lastIndex} may be lost`,
      Whole: `${groups.length - harmed.length} of ${counted(groups.length, 'group')}; they keep a majority, and ${recovery.access ? 'all of their logs' : 'lose nothing'}`,
    });
    if (harmed.length === 0) return summary;
    const heading = ['GROUP', 'HAS LOST', 'KEPT', 'MAY BE LOST'];
    const warnings = recovery.access ? [HOME_GOES_BACK, ACCESS[recovery.access]] : [];
    return [summary, table(heading, harmed.map(rowOf)), ...warnings].join('\n\n');
  }
  return facts({
    ...nodes,
    Kept: `the log through index ${lastIndex}${lastWriteText(lastWriteAtMs)}`,
    'In doubt':
      lastIndex > commitIndex
        ? `entries ${commitIndex + 1} to ${lastIndex} now count, though they may never have been acknowledged`
        : undefined,
    'May be lost':
      fate === 'whole'
        ? 'nothing, since the survivors are a majority'
        : `whatever the others committed after index ${lastIndex}`,
  });
}

function rowOf(group: GroupRecovery): string[] {
  const { name, source, keptBy, damagedOn, lastIndex, lastWriteAtMs } = group;
  const damage = damagedOn.length > 0 ? ` (damaged on ${nodesText(damagedOn)})` : '';
  if (source === 'survivors') {
    const kept = `on ${nodesText(keptBy)}${lastWriteText(lastWriteAtMs)}`;
    return [name, `its majority${damage}`, kept, `what was committed after index ${lastIndex}`];
  }
  const lost = `every copy${damage}`;
  if (source === 'backup')
    return [name, lost, 'the backup', `all after ${new Date(lastWriteAtMs ?? 0).toISOString()}`];
  return [name, lost, 'nothing', 'all that it held'];
}

function describeOutcome({ nodeId, clusterId, members }: Recovery): string {
  const others = members.filter((id) => id !== nodeId);
  if (others.length === 0)
    return `Node ${nodeId} is now the only member of cluster ${clusterId}.\n\nStart it without --members, and have new nodes --join it.`;
  return `Node ${nodeId} is now a member of cluster ${clusterId}.\n\nRun the same command on ${nodesText(others)}, which must print the same cluster id. Then start them all without --members, and have new nodes --join them.`;
}

function nodesText(ids: readonly number[]): string | undefined {
  return ids.map((id) => `node ${id}`).join(', ') || undefined;
}

function lastWriteText(atMs: number | undefined): string {
  return atMs === undefined ? '' : `; the last write was at ${new Date(atMs).toISOString()}`;
}
