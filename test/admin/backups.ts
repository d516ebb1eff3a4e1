import { restoreBackup } from '../../src/admin/restore.ts';
import { writeWhole } from '../../src/storage/whole-file.ts';

export async function backupOf(site, host, options) {
  const pieces = [];
  const read = async () => {
    for await (const piece of host.kv.cluster.backup(options)) pieces.push(piece);
  };
  await site.run(read());
  return Buffer.concat(pieces);
}

/** Stops a host, and runs a tool on it with the backup at hand. */
export async function withBackup(site, host, backup, tool) {
  const runtime = host.runtime();
  await site.run(writeWhole(runtime.files, '/backup', backup));
  return site.run(tool(runtime));
}

export const restore = (site, host, backup, options) =>
  withBackup(site, host, backup, (runtime) =>
    restoreBackup('/backup', { dataDir: '/data', ...options }, runtime),
  );
