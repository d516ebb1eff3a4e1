// What the commands share that fill the directory of a founder.
import { Option } from 'commander';
import type { RestoreOptions } from '../../admin/restore.ts';
import { wholeNumber } from '../input/flags.ts';
import { type OutputFlags, shellWord } from '../output/terminal.ts';

export type FounderFlags = OutputFlags &
  Omit<RestoreOptions, 'members'> & { readonly members?: string };

export function founderFlags(): Option[] {
  return [
    new Option('--id <id>', "this node's id in the new cluster").argParser(wholeNumber),
    new Option(
      '--members <id=address,...>',
      'the peer address of every initial node; by default this node is the only one',
    ),
    new Option(
      '--cluster-name <name>',
      'a name that tells this cluster from others restored from the same file with the same members',
    ),
    new Option('--storage <engine>', 'the storage engine: wal (the default), lmdb or rocksdb'),
  ];
}

export function skipHashCheckFlag(): Option {
  return new Option(
    '--skip-hash-check',
    "accept a file with no hash, such as a copy of a stopped etcd's member/snap/db",
  );
}

export async function founderOptionsOf(flags: FounderFlags): Promise<RestoreOptions> {
  const { settingFromFlag } = await import('../input/settings.ts');
  const { dataDir, id, clusterName, storage, raiseRevisionBy } = flags;
  const members = settingFromFlag('members', flags.members);
  return { dataDir, id, members, clusterName, storage, raiseRevisionBy };
}

/** The command that starts the new node. */
export function serveCommand(
  { dataDir, id, members, storage }: FounderFlags,
  more: readonly string[] = [],
): string {
  const given = Object.entries({ 'data-dir': dataDir, id, members, storage }).flatMap(
    ([name, value]) => (value ? `--${name} ${shellWord(String(value))}` : []),
  );
  return ['keelson serve', ...given, ...more].join(' ');
}
