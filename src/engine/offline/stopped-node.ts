import { KeelsonError } from '../../platform/errors.ts';
import type { FileSystem } from '../../platform/files.ts';
import { type Platform, systemPlatform } from '../../platform/platform.ts';
import { systemFiles } from '../../platform/system-files.ts';
import { DataDirectory, type Identity } from '../../storage/data-directory.ts';
import { Lifetime } from '../lifetime.ts';
import { type EngineOptions, readOptions, type Settings } from '../options.ts';

/** Where work on a stopped node is done. */
export interface Workshop {
  readonly files: FileSystem;
  readonly platform: Platform;
}

export const SYSTEM_WORKSHOP: Workshop = { files: systemFiles, platform: systemPlatform };

export interface StoppedNode extends Workshop {
  readonly directory: DataDirectory;
  readonly identity: Identity;
  /** Those that open its storage. */
  readonly settings: Settings;
  readonly lifetime: Lifetime;
}

/** Holds the directory of a node that is not running, for as long as `use` takes. */
export async function withStoppedNode<Value>(
  dataDir: string,
  workshop: Workshop,
  use: (node: StoppedNode) => Promise<Value>,
): Promise<Value> {
  const lifetime = new Lifetime(workshop.platform.logger);
  try {
    // Listed first, because opening would create a directory whose name was mistyped.
    await workshop.files.list(dataDir);
    const directory = lifetime.own(await DataDirectory.open(workshop.files, dataDir));
    const stored = await directory.readIdentity();
    if (!stored)
      throw new KeelsonError('DIRECTORY_MISMATCH', `${dataDir} is not the directory of a node`);
    const settings = readOptions({ dataDir, storage: stored.storage as EngineOptions['storage'] });
    return await use({ ...workshop, directory, identity: stored, settings, lifetime });
  } finally {
    await lifetime.end();
  }
}
