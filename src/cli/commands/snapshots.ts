import type { Command } from 'commander';
import { roughSize } from '../../base/quantities.ts';
import { type ConnectionFlags, clientCommand, withClient } from '../connection.ts';
import { usageError } from '../failures.ts';
import { pathToRead } from '../input/file-arguments.ts';
import { withExamples } from '../output/help.ts';
import { writeWholeFile, writeWholeOutput } from '../output/output-file.ts';
import { whileBusy, withProgress } from '../output/progress.ts';
import { facts, jsonLine, type OutputFlags, remark, show } from '../output/terminal.ts';
import { type FounderFlags, founderFlags, founderOptionsOf, serveCommand } from './founding.ts';
import { dataDirFlag, raiseRevisionFlag } from './offline.ts';

export function addSnapshotCommands(program: Command): void {
  const snapshot = withExamples(
    program.command('snapshot').description('save, inspect and restore backups'),
    'keelson snapshot save backup.snap',
    'keelson snapshot save - | gzip > backup.snap.gz',
    'keelson snapshot inspect backup.snap',
    'keelson snapshot restore backup.snap --data-dir ./restored',
  );
  clientCommand(snapshot, 'save <file>')
    .description('save a backup that holds every write acknowledged so far')
    .option('--allow-stale', 'take what the node has applied, which needs no quorum')
    .action(save);
  snapshot
    .command('inspect <file>')
    .description('check a backup, and say what it holds')
    .action(inspect);
  const restoring = snapshot
    .command('restore <file>')
    .summary('fill a new directory from a backup')
    .description(
      'Fill a new directory from a backup. The result is a new cluster: restore the same file on each of its founders, with the same --members.',
    )
    .addOption(dataDirFlag('the directory to make'));
  for (const option of founderFlags()) restoring.addOption(option);
  restoring.addOption(raiseRevisionFlag()).action(restore);
}

async function save(
  file: string,
  flags: ConnectionFlags & { allowStale?: boolean },
): Promise<void> {
  const isPiped = file === '-';
  if (isPiped && process.stdout.isTTY)
    throw usageError('A backup is not text; redirect standard output to a file or a pipe');
  const [{ verifySnapshot }, { systemFiles }] = await Promise.all([
    import('../../storage/snapshots/snapshot-file.ts'),
    import('../../platform/files/system-files.ts'),
  ]);
  const saved = { file, index: 0, bytes: 0 };
  const check = async (draft: string): Promise<void> => {
    const { index, bytes } = await verifySnapshot(systemFiles, draft);
    Object.assign(saved, { index, bytes });
  };
  await withClient({ ...flags, withoutQuorum: flags.allowStale }, (client) =>
    withProgress('Saving', roughSize, (onProgress) => {
      const chunks = client.cluster.backup({ allowStale: flags.allowStale, onProgress });
      return isPiped ? writeWholeOutput(chunks, check) : writeWholeFile(file, chunks, check);
    }),
  );
  const summary = `${roughSize(saved.bytes)}, through index ${saved.index}`;
  if (!isPiped) await show(flags, saved, `Saved ${file}: ${summary}`);
  else if (flags.json) console.error(jsonLine(saved));
  else remark(`Saved ${summary}`);
}

async function inspect(file: string, flags: OutputFlags): Promise<void> {
  const { inspectBackup } = await import('../../admin/inspection.ts');
  const path = await pathToRead(file, Infinity);
  const backup = await whileBusy('Reading', () => inspectBackup(path));
  const { clusterId, takenAtMs, index, term, revision, keyCount, leaseCount, userCount, bytes } =
    backup;
  const members = backup.membership.membership.members.map(({ id }) => id);
  const text = facts({
    Cluster: clusterId,
    Members: members.join(', '),
    Taken: new Date(takenAtMs).toISOString(),
    Index: `${index}, of term ${term}`,
    Revision: revision,
    Keys: keyCount,
    Leases: leaseCount,
    Users: userCount,
    Size: roughSize(bytes),
  });
  await show(
    flags,
    {
      clusterId,
      members,
      takenAtMs,
      index,
      term,
      revision,
      keyCount,
      leaseCount,
      userCount,
      bytes,
    },
    text,
  );
}

async function restore(file: string, flags: FounderFlags): Promise<void> {
  const { restoreBackup } = await import('../../admin/restore.ts');
  const options = await founderOptionsOf(flags);
  const path = await pathToRead(file, Infinity);
  const { nodeId, clusterId } = await whileBusy('Restoring', () => restoreBackup(path, options));
  const text = `Restored node ${nodeId} of the new cluster ${clusterId}. Start it:\n\n  ${serveCommand(flags)}`;
  await show(flags, { dataDir: flags.dataDir, nodeId, clusterId }, text);
}
