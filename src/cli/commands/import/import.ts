import type { Command, Option } from 'commander';
import { clientCommand } from '../../connection.ts';
import { usageError } from '../../failures.ts';
import { withExamples } from '../../output/help.ts';
import { founderFlags, skipHashCheckFlag } from '../founding.ts';
import { dataDirFlag, raiseRevisionFlag } from '../offline.ts';
import type { EtcdFlags } from './from-etcd.ts';
import type { SnapshotFlags } from './from-etcd-snapshot.ts';

type ImportFlags = EtcdFlags & Partial<SnapshotFlags>;

export function addImportCommand(program: Command): void {
  const command = clientCommand(program, 'import [file]')
    .summary('put keys from JSON Lines or a JSON array, or move over from etcd')
    .description(
      'Put the keys of a file that `export` wrote, or of standard input. It has an object on each line, or one array of them. An object needs only `key` and `value`. A key keeps its deadline; one that was on a lease is skipped. The whole file is checked for mistakes before the first write. The import is not atomic, and is safe to repeat.',
    )
    .optionsGroup('From a live etcd, into a running cluster:')
    .option(
      '--from-etcd <endpoint>',
      'copy the keys and leases of this etcd as of one revision, and its users and roles',
    )
    .option(
      '--etcd-user <name>',
      'log in to etcd as this user, with the password in ETCDCTL_PASSWORD',
    )
    .option('--etcd-ca <file>', "the certificate authority that signed etcd's certificate")
    .option('--etcd-cert <file>', 'the certificate to show to etcd')
    .option('--etcd-key <file>', 'the key of that certificate')
    .optionsGroup('From a snapshot of etcd, into the directory of a new node:')
    .option(
      '--from-etcd-snapshot <path>',
      'a file of `etcdctl snapshot save`; keeps every revision, lease, user, role and password',
    );
  const snapshotFlags = [
    dataDirFlag('the directory to make').makeOptionMandatory(false),
    ...founderFlags(),
    raiseRevisionFlag(
      'raise the revision and drop the history; use it if etcd has taken writes since the snapshot',
    ),
    skipHashCheckFlag(),
  ];
  for (const option of snapshotFlags) command.addOption(option);
  withExamples(
    command.action((file: string | undefined, flags: ImportFlags) => {
      checkFlags(command, file, snapshotFlags);
      return importKeys(file, flags);
    }),
    'keelson import keys.jsonl',
    'keelson import --from-etcd-snapshot etcd.db --data-dir ./n1',
    'keelson import --from-etcd 10.0.0.5:2379',
    `echo '{"key": "greeting", "value": "hello"}' | keelson import`,
  );
}

/** A flag of another source would be ignored, and its user misled. */
function checkFlags(command: Command, file: string | undefined, snapshotFlags: Option[]): void {
  const flags = command.opts<ImportFlags>();
  const givenTo = (owner: Command | null, options: readonly Option[]): Option | undefined =>
    options.find((each) => owner?.getOptionValueSource(each.attributeName()) === 'cli');
  if (file !== undefined && flags.fromEtcd !== undefined)
    throw usageError('Give a file or --from-etcd, not both');
  if (
    flags.fromEtcd === undefined &&
    (flags.etcdUser ?? flags.etcdCa ?? flags.etcdCert ?? flags.etcdKey)
  )
    throw usageError('The --etcd flags go with --from-etcd');
  if (flags.fromEtcdSnapshot === undefined) {
    const stray = givenTo(command, snapshotFlags);
    if (stray) throw usageError(`${stray.long} goes with --from-etcd-snapshot`);
    return;
  }
  if ((file ?? flags.fromEtcd) !== undefined)
    throw usageError('Give --from-etcd-snapshot, or a file, or --from-etcd');
  const { parent } = command;
  const stray = givenTo(parent, parent?.options.filter(({ long }) => long !== '--json') ?? []);
  if (stray)
    throw usageError(
      `--from-etcd-snapshot makes a new directory, and cannot be used with ${stray.long}`,
    );
}

async function importKeys(file: string | undefined, flags: ImportFlags): Promise<void> {
  const { fromEtcd, fromEtcdSnapshot, dataDir } = flags;
  if (fromEtcd !== undefined) return (await import('./from-etcd.ts')).importEtcd(fromEtcd, flags);
  if (fromEtcdSnapshot !== undefined) {
    if (!dataDir) throw usageError('--from-etcd-snapshot needs a --data-dir to make');
    const { importSnapshot } = await import('./from-etcd-snapshot.ts');
    return importSnapshot({ ...flags, fromEtcdSnapshot, dataDir });
  }
  return (await import('./from-json.ts')).importJson(file, flags);
}
