import { KeelsonError } from '../base/errors.ts';
import { invalidConfig } from '../config/schema.ts';
import { readOptions } from '../config/settings.ts';
import type { FileSystem } from '../platform/files/file-system.ts';
import { systemFiles } from '../platform/files/system-files.ts';
import { type Platform, systemPlatform } from '../platform/platform.ts';
import { type NodeStorage, openStorage } from '../server/bootstrap.ts';
import { Lifetime } from '../server/lifetime.ts';
import { DataDirectory, type Identity } from '../storage/data-directory.ts';
import { STORAGE_ENGINE_NAMES } from '../storage/engines.ts';
import type { OpenKeyDatabase } from '../storage/keys/key-database.ts';

/** Where work on a stopped node is done. */
export interface AdminRuntime {
  readonly files: FileSystem;
  readonly platform: Platform;
  readonly openKeys?: OpenKeyDatabase;
}

export const SYSTEM_RUNTIME: AdminRuntime = { files: systemFiles, platform: systemPlatform };

export interface StoppedNode extends AdminRuntime {
  readonly directory: DataDirectory;
  readonly identity: Identity;
  readonly lifetime: Lifetime;
}

/** Holds the directory of a node that is not running, for as long as `use` takes. */
export async function withStoppedNode<Value>(
  dataDir: string,
  runtime: AdminRuntime,
  use: (node: StoppedNode) => Promise<Value>,
): Promise<Value> {
  const lifetime = new Lifetime(runtime.platform.logger);
  try {
    // Listed first, because opening would create a directory whose name was mistyped.
    await runtime.files.list(dataDir);
    const directory = lifetime.own(await DataDirectory.open(runtime, dataDir));
    const stored = await directory.readIdentity();
    if (!stored)
      throw new KeelsonError('DIRECTORY_MISMATCH', `${dataDir} is not the directory of a node`);
    return await use({ ...runtime, files: directory.files, directory, identity: stored, lifetime });
  } finally {
    await lifetime.end();
  }
}

/** Opens the storage of one generation of a stopped node's directory. */
export function openGeneration(node: StoppedNode, identity: Identity): Promise<NodeStorage> {
  const { directory, lifetime } = node;
  const storage = STORAGE_ENGINE_NAMES.find((name) => name === identity.storage);
  if (!storage) {
    const problem = `was written by the storage engine ${identity.storage}, which is not built in`;
    throw invalidConfig(`${directory.path} ${problem}`);
  }
  const settings = readOptions({ dataDir: directory.path, storage });
  return openStorage(directory, identity, settings, node, lifetime);
}
