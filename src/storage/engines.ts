import { DatabaseStorage } from './database/database-storage.ts';
import { openLmdb } from './database/lmdb.ts';
import { openRocksDb } from './database/rocksdb.ts';
import { guardStorage } from './directory/guarded-storage.ts';
import { type MemoryFirstOptions, MemoryFirstStorage } from './memory-first.ts';
import { MemoryStorage } from './memory-storage.ts';
import type { CustomStorage, StorageEngine, StorageSetup } from './storage-engine.ts';
import { WriteAheadLog } from './wal/write-ahead-log.ts';

/** The names of the built-in storage engines. */
export const STORAGE_ENGINE_NAMES = ['wal', 'memory', 'lmdb', 'rocksdb'] as const;

/** The name of a built-in storage engine. */
export type StorageEngineName = (typeof STORAGE_ENGINE_NAMES)[number];

export interface EngineSetup extends StorageSetup {
  readonly unsafeMemoryFirst?: MemoryFirstOptions | undefined;
}

const OPENERS: Record<StorageEngineName, (setup: StorageSetup) => Promise<StorageEngine>> = {
  wal: (setup) => WriteAheadLog.open(setup),
  memory: async () => new MemoryStorage(),
  lmdb: (setup) => DatabaseStorage.open(openLmdb, setup),
  rocksdb: (setup) => DatabaseStorage.open(openRocksDb, setup),
};

/** Opens an engine in `setup.directory`, which the caller holds against other processes. */
export async function openStorageEngine(
  choice: StorageEngineName | CustomStorage,
  setup: EngineSetup,
): Promise<StorageEngine> {
  const { unsafeMemoryFirst, platform } = setup;
  const engine = await (typeof choice === 'string'
    ? OPENERS[choice](setup)
    : openCustom(choice, setup));
  if (!unsafeMemoryFirst) return engine;
  return guarded(new MemoryFirstStorage(engine, unsafeMemoryFirst, platform.clock), setup);
}

async function openCustom(custom: CustomStorage, setup: StorageSetup): Promise<StorageEngine> {
  const { files, directory, clusterId } = setup;
  await files.makeDirectory(directory);
  return guarded(await custom.open({ directory, clusterId }), setup);
}

function guarded(engine: StorageEngine, { lock }: StorageSetup): StorageEngine {
  return lock ? guardStorage(engine, lock) : engine;
}
