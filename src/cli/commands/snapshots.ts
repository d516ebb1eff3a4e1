import type { Command } from 'commander';
import type { Layout } from '../../admin/restore.ts';
import { roughSize } from '../../base/quantities.ts';
import { BACKUP_TIMEOUT_MS } from '../../client/admin/backup.ts';
import { type ConnectionFlags, clientCommand, withClient } from '../connection.ts';
import { usageError } from '../failures.ts';
import { pathToRead } from '../input/file-arguments.ts';
import { numberFromZero, wholeNumber } from '../input/flags.ts';
import { withExamples } from '../output/help.ts';
import { writeWholeFile, writeWholeOutput } from '../output/output-file.ts';
import { whileBusy, withProgress } from '../output/progress.ts';
import {
  counted,
  facts,
  jsonLine,
  type OutputFlags,
  remark,
  show,
  table,
  warn,
} from '../output/terminal.ts';
import {
  type FounderFlags,
  founderFlags,
  founderOptionsOf,
  serveCommand,
  skipHashCheckFlag,
} from './founding.ts';
import { dataDirFlag, raiseRevisionFlag } from './offline.ts';

/** A large state takes far longer than the usual timeout of a call. */
const LEAST_TAKE_TIMEOUT_MS = 120_000;

export function addSnapshotCommands(program: Command): void {
  const snapshot = withExamples(
    program
      .command('snapshot')
      .description('save, inspect and restore backups, or have a node shorten its log'),
    'keelson snapshot save backup.snap',
    'keelson snapshot save - | gzip > backup.snap.gz',
    'keelson snapshot inspect backup.snap',
    'keelson snapshot restore backup.snap --data-dir ./restored',
    'keelson snapshot restore backup.snap --data-dir ./resharded --shards 32',
    'keelson snapshot take --endpoints 10.0.0.2:2379',
  );
  clientCommand(snapshot, 'save <file>')
    .description('save a backup that holds every write acknowledged so far')
    .option('--allow-stale', 'save what the node has applied so far, which works without a quorum')
    .action(save);
  snapshot
    .command('inspect <file>')
    .alias('status')
    .summary('check a backup, and say what it holds')
    .description(
      'Check a backup or a snapshot of etcd, and say what it holds. It exits with 1 if the file is damaged. It is also called `status`, as in etcdctl.',
    )
    .addOption(skipHashCheckFlag())
    .action(inspect);
  const restoring = snapshot
    .command('restore <file>')
    .summary('fill a new directory from a backup')
    .description(
      'Fill a new directory from a backup. The result is a new cluster: restore the same file on each of its founders, with the same --members and --shards.',
    )
    .addOption(dataDirFlag('the directory to make'));
  for (const option of founderFlags()) restoring.addOption(option);
  restoring
    .option(
      '--shards <count>',
      'spread the keys over this many shards, or with 0 make an unsharded store; by default as in the backup',
      numberFromZero,
    )
    .option(
      '--replication-factor <count>',
      'how many nodes hold each shard; by default as in the backup, or else 3',
      wholeNumber,
    )
    .addOption(raiseRevisionFlag())
    .action(restore);
  clientCommand(snapshot, 'take')
    .summary('have a node take a snapshot now, and purge its log')
    .description(
      'Have each node that --endpoints names, one after another, take a snapshot now and delete its log up to that point. That frees disk space and shortens its next start. It does not make a backup: for that, use `save`.',
    )
    .action(take);
}

async function take(flags: ConnectionFlags): Promise<void> {
  const timeoutMs = Math.max(flags.timeout, LEAST_TAKE_TIMEOUT_MS);
  for (const endpoint of flags.endpoints) {
    const alone = { ...flags, endpoints: [endpoint], followLeader: false };
    const taken = await withClient(alone, async ({ cluster }) => ({
      id: (await cluster.status()).id,
      ...(await whileBusy('Taking a snapshot', () => cluster.takeSnapshot({ timeoutMs }))),
    }));
    const extent = taken.groups > 1 ? `of ${taken.groups} groups` : `through index ${taken.index}`;
    await show(
      flags,
      taken,
      `Node ${taken.id} took a snapshot ${extent}: ${roughSize(taken.bytes)}`,
    );
  }
}

async function save(
  file: string,
  flags: ConnectionFlags & { allowStale?: boolean },
): Promise<void> {
  const isPiped = file === '-';
  if (isPiped && process.stdout.isTTY)
    throw usageError('A backup is not text; redirect standard output to a file or a pipe');
  const [{ openBackup }, { verifySnapshot }, { systemFiles }] = await Promise.all([
    import('../../storage/snapshots/backup-file.ts'),
    import('../../storage/snapshots/snapshot-file.ts'),
    import('../../platform/files/system-files.ts'),
  ]);
  const saved = { file, index: 0, bytes: 0, groups: 1 };
  const check = async (draft: string): Promise<void> => {
    const { files, paths, bytes } = await openBackup(systemFiles, draft);
    for (const path of paths.values()) {
      const { group, index } = await verifySnapshot(files, path);
      if (group === 0) saved.index = index;
    }
    Object.assign(saved, { bytes, groups: paths.size });
  };
  await withClient({ ...flags, withoutQuorum: flags.allowStale }, (client) =>
    withProgress('Saving', roughSize, (onProgress) => {
      const timeoutMs = Math.max(flags.timeout, BACKUP_TIMEOUT_MS);
      const chunks = client.cluster.backup({ allowStale: flags.allowStale, timeoutMs, onProgress });
      return isPiped ? writeWholeOutput(chunks, check) : writeWholeFile(file, chunks, check);
    }),
  );
  const extent =
    saved.groups > 1
      ? `${counted(saved.groups - 1, 'group')} and their directory`
      : `through index ${saved.index}`;
  const summary = `${roughSize(saved.bytes)}, ${extent}`;
  if (!isPiped) await show(flags, saved, `Saved ${file}: ${summary}`);
  else if (flags.json) console.error(jsonLine(saved));
  else remark(`Saved ${summary}`);
}

type InspectFlags = OutputFlags & { readonly skipHashCheck?: boolean };

async function inspect(file: string, flags: InspectFlags): Promise<void> {
  const { isEtcdSnapshot } = await import('../../admin/etcd-snapshot/import.ts');
  const path = await pathToRead(file, Infinity);
  await ((await isEtcdSnapshot(path)) ? inspectEtcd : inspectOwn)(path, flags);
}

async function inspectOwn(path: string, flags: InspectFlags): Promise<void> {
  const { backupDigest, inspectBackup } = await import('../../admin/inspection.ts');
  const { APPLICATIONS } = await import('../../storage/data-directory.ts');
  const backup = await whileBusy('Reading', async () => ({
    ...(await inspectBackup(path)),
    sha256: await backupDigest(path),
  }));
  const { application, clusterId, groups, takenAtMs, index, term } = backup;
  const members = backup.membership.membership.members.map(({ id }) => id);
  const contents = contentsOf(backup);
  const { Size, 'SHA-256': digest } = factsOf(contents);
  const isStore = application === 'store' || application === 'shards';
  const summary = facts({
    Of: APPLICATIONS[application],
    Cluster: clusterId,
    Members: members.join(', '),
    Taken: new Date(takenAtMs).toISOString(),
    Index: `${index}, of term ${term}`,
    ...(isStore ? factsOf(contents) : { Size, 'SHA-256': digest }),
  });
  const heading = ['GROUP', 'INDEX', 'TAKEN', 'SIZE', ...(isStore ? ['REVISION', 'KEYS'] : [])];
  const rows = groups.map((group) => [
    ...[group.name, group.index, new Date(group.takenAtMs).toISOString(), roughSize(group.bytes)],
    ...[group.revision, group.keyCount],
  ]);
  const text = rows.length > 0 ? `${summary}\n\n${table(heading, rows)}` : summary;
  const data = { application, clusterId, members, takenAtMs, index, term, ...contents, groups };
  await show(flags, data, text);
}

async function inspectEtcd(path: string, flags: InspectFlags): Promise<void> {
  const { inspectEtcdSnapshot } = await import('../../admin/etcd-snapshot/import.ts');
  const { skipHashCheck } = flags;
  const summary = await whileBusy('Reading', () => inspectEtcdSnapshot(path, { skipHashCheck }));
  const contents = contentsOf(summary);
  for (const warning of summary.warnings) warn(warning);
  const text = facts({
    Format: "etcd's; `keelson import --from-etcd-snapshot` reads it",
    ...factsOf(contents),
  });
  await show(flags, { format: 'etcd', ...contents }, text);
}

/** What is told of either kind of file. */
interface Contents {
  readonly revision: number;
  readonly compactRevision: number;
  readonly keyCount: number;
  readonly leaseCount: number;
  readonly userCount: number;
  readonly bytes: number;
  readonly sha256: string;
}

function contentsOf(summary: Contents): Contents {
  const { revision, compactRevision, keyCount, leaseCount, userCount, bytes, sha256 } = summary;
  return { revision, compactRevision, keyCount, leaseCount, userCount, bytes, sha256 };
}

function factsOf(contents: Contents): Record<string, string | number> {
  return {
    Revision: contents.revision,
    Keys: contents.keyCount,
    Leases: contents.leaseCount,
    Users: contents.userCount,
    Size: roughSize(contents.bytes),
    'SHA-256': contents.sha256,
  };
}

async function restore(file: string, flags: FounderFlags): Promise<void> {
  const { restoreBackup } = await import('../../admin/restore.ts');
  const { shards, replicationFactor } = flags;
  const options = { ...(await founderOptionsOf(flags)), shards, replicationFactor };
  const path = await pathToRead(file, Infinity);
  const restored = await whileBusy('Restoring', () => restoreBackup(path, options));
  const { nodeId, clusterId, application } = restored;
  const text = `Restored node ${nodeId} of the new cluster ${clusterId}. ${await howToStart(restored, flags)}`;
  const data = { dataDir: flags.dataDir, nodeId, clusterId, application, shards: restored.shards };
  await show(flags, data, text);
}

async function howToStart(layout: Layout, flags: FounderFlags): Promise<string> {
  const { application, shards, replicationFactor } = layout;
  if (application === 'machine' || application === 'groups') {
    const { APPLICATIONS } = await import('../../storage/data-directory.ts');
    const more = shards > 0 ? `, and shards: ${shards}` : '';
    return `Start it from your program, as ${APPLICATIONS[application]} with the same dataDir, id and members${more}.`;
  }
  const sharding = [`--shards ${shards}`, `--replication-factor ${replicationFactor}`];
  return `Start it:\n\n  ${serveCommand(flags, shards > 0 ? sharding : [])}`;
}
