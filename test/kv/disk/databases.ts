import { onTestFinished } from 'vitest';
import { Databases } from '../../../src/kv/disk/databases.ts';
import { diskGeometryOf } from '../../../src/kv/disk/geometry.ts';
import { systemFiles } from '../../../src/platform/files/system-files.ts';
import { systemPlatform } from '../../../src/platform/platform.ts';
import { DescriptorWait } from '../../../src/storage/directory/descriptor-wait.ts';
import { KeysFolder } from '../../../src/storage/keys/keys-folder.ts';
import { openLmdbKeys } from '../../../src/storage/keys/lmdb-keys.ts';

export const nextTurn = () => new Promise((resolve) => setImmediate(resolve));

/** Real ones, with no node around them. */
export function databasesIn(directory, geometry) {
  const setup = {
    files: systemFiles,
    lock: { checkPath() {} },
    descriptorWait: new DescriptorWait(systemPlatform),
    directory,
    open: openLmdbKeys,
  };
  const databases = new Databases({
    folder: new KeysFolder(setup, []),
    group: 0,
    geometry: { ...diskGeometryOf(), ...geometry },
    random: Math.random,
    failed() {},
    nextTurn,
  });
  onTestFinished(() => databases.close());
  return databases;
}
