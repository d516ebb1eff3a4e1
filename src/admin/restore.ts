// Making a new cluster from a backup.

import { KeelsonError } from '../base/errors.ts';
import { type EngineOptions, invalidConfig } from '../config/schema.ts';
import { readOptions } from '../config/settings.ts';
import { CLUSTER_VERSION } from '../protocol/versions.ts';
import { openStorage } from '../server/bootstrap.ts';
import { founderIdentity, foundersOf } from '../server/identity.ts';
import { Lifetime } from '../server/lifetime.ts';
import { DataDirectory, type Identity } from '../storage/data-directory.ts';
import { fingerprintOf } from '../storage/snapshots/snapshot-file.ts';
import { checkRaise, forceNewCluster, importSnapshot } from './force-new-cluster.ts';
import { inspectBackup } from './inspection.ts';
import { SYSTEM_RUNTIME } from './stopped-node.ts';

export interface RestoreOptions
  extends Pick<EngineOptions, 'id' | 'members' | 'clusterName' | 'storage'> {
  readonly dataDir: string;
  readonly raiseRevisionBy?: number | undefined;
}

/** Fills a new directory from a backup. Each founder of the new cluster does so, with the same `members`. */
export async function restoreBackup(
  file: string,
  options: RestoreOptions,
  runtime = SYSTEM_RUNTIME,
): Promise<Identity> {
  const { raiseRevisionBy, ...rest } = options;
  const settings = readOptions(rest);
  if (settings.storage === 'memory')
    throw invalidConfig('A backup is restored into a durable storage engine');
  checkRaise(raiseRevisionBy);
  const backup = await inspectBackup(file, runtime);
  const lifetime = new Lifetime(runtime.platform.logger);
  try {
    const directory = lifetime.own(await DataDirectory.open(runtime, options.dataDir));
    if ((await directory.holds('identity')) || (await directory.holds('snapshots'))) {
      throw new KeelsonError(
        'DIRECTORY_MISMATCH',
        `${options.dataDir} holds data already; restore into a new directory`,
      );
    }
    // It names all that goes into the log, so founders that would differ there refuse each other.
    const origin = `${backup.clusterId} ${fingerprintOf(backup)} ${raiseRevisionBy} ${CLUSTER_VERSION}`;
    const identity = {
      ...founderIdentity(settings, 'store', runtime.platform.random, origin),
      hasLog: true,
    };
    const nodeStorage = await openStorage(directory, identity, settings, runtime, lifetime);
    await importSnapshot(nodeStorage, backup);
    const founders = foundersOf(settings, identity, settings.members?.get(identity.nodeId));
    await forceNewCluster(
      nodeStorage,
      backup.membership.membership,
      founders,
      backup.takenAtMs,
      raiseRevisionBy,
    );
    await directory.writeIdentity(identity);
    return identity;
  } finally {
    await lifetime.end();
  }
}
