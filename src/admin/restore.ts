// Making a new cluster from a backup.

import type { Identity } from '../storage/data-directory.ts';
import { fingerprintOf, readChunks } from '../storage/snapshots/snapshot-file.ts';
import { checkRaise, restorationCommands } from './force-new-cluster.ts';
import { type FounderOptions, foundDirectory } from './found-directory.ts';
import { inspectBackup } from './inspection.ts';
import { SYSTEM_RUNTIME } from './stopped-node.ts';

export interface RestoreOptions extends FounderOptions {
  readonly raiseRevisionBy?: number | undefined;
}

/** Fills a new directory from a backup. Each founder of the new cluster does so, with the same `members`. */
export async function restoreBackup(
  file: string,
  options: RestoreOptions,
  runtime = SYSTEM_RUNTIME,
): Promise<Identity> {
  const { raiseRevisionBy, ...founder } = options;
  checkRaise(raiseRevisionBy);
  const { identity } = await foundDirectory(founder, runtime, async () => {
    const backup = await inspectBackup(file, runtime);
    return {
      origin: `${backup.clusterId} ${fingerprintOf(backup)} ${raiseRevisionBy}`,
      instant: backup,
      chunks: readChunks(runtime.files, file),
      commands: restorationCommands(raiseRevisionBy),
    };
  });
  return identity;
}
