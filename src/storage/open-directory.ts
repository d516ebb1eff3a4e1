import { join } from 'node:path';
import { KeelsonError } from '../base/errors.ts';
import { systemFiles } from '../platform/files/system-files.ts';
import type { Logger } from '../platform/logger.ts';
import { guardedLogger } from '../platform/logger.ts';
import { systemPlatform } from '../platform/platform.ts';
import { checkedStorage } from './checked-storage.ts';
import { holdDirectory } from './directory/held-directory.ts';
import { openStorageEngine, STORAGE_ENGINE_NAMES, type StorageEngineName } from './engines.ts';
import type { MemoryFirstOptions } from './memory-first.ts';
import type { StorageEngine } from './storage-engine.ts';

/** How a directory of logs is opened. */
export interface StorageOptions {
  /** `wal` by default. `lmdb` and `rocksdb` need the package of that name. */
  readonly engine?: Exclude<StorageEngineName, 'memory'>;
  /** Stored with the data, which is then refused to any other id. At most 32 bytes. */
  readonly clusterId?: string;
  /** The size at which `wal` starts a new file, from 1 KiB to 1 GiB. 16 MiB by default. */
  readonly segmentBytes?: number;
  /** How much of the newest entries is kept in memory. 16 MiB by default. */
  readonly cacheBytes?: number;
  /** Makes `flush` resolve before entries are durable, so a crash can lose them. */
  readonly unsafeMemoryFirst?: MemoryFirstOptions;
  /** By default nothing is logged. */
  readonly logger?: Logger;
}

const DURABLE_ENGINES = STORAGE_ENGINE_NAMES.filter((name) => name !== 'memory');

/** Opens or creates storage in a directory, and holds that against other processes until `close`. */
export async function openStorage(
  directory: string,
  options: StorageOptions = {},
): Promise<StorageEngine & AsyncDisposable> {
  const { engine: name = 'wal', clusterId = '', logger = systemPlatform.logger } = options;
  if (typeof directory !== 'string' || directory === '')
    throw new KeelsonError('INVALID_CONFIG', 'openStorage needs the path of a directory');
  checkOptions(name, options);
  const platform = { ...systemPlatform, logger: guardedLogger(logger) };
  const held = await holdDirectory({ files: systemFiles, platform }, directory);
  const { files, lock, descriptorWait } = held;
  try {
    const names = await files.list(directory);
    const other = DURABLE_ENGINES.find((each) => each !== name && names.includes(each));
    if (other) {
      const problem = `${directory} was written by storage engine ${other}, not by ${name}`;
      throw new KeelsonError('DIRECTORY_MISMATCH', problem);
    }
    const setup = { ...options, ...held, platform, clusterId, directory: join(directory, name) };
    const engine = await openStorageEngine(name, setup);
    let closing: Promise<void> | undefined;
    const close = (): Promise<void> => {
      descriptorWait.stop();
      closing ??= engine.close().finally(() => lock.release());
      return closing;
    };
    return { ...checkedStorage(engine), close, [Symbol.asyncDispose]: close };
  } catch (error) {
    await lock.release();
    throw error;
  }
}

function checkOptions(name: (typeof DURABLE_ENGINES)[number], options: StorageOptions): void {
  if (!DURABLE_ENGINES.includes(name)) {
    throw new KeelsonError(
      'INVALID_CONFIG',
      `Option engine is one of ${DURABLE_ENGINES.join(', ')}`,
    );
  }
  if (typeof (options.clusterId ?? '') !== 'string')
    throw new KeelsonError('INVALID_CONFIG', 'Option clusterId must be a string');
  checkCount('segmentBytes', options.segmentBytes, 1024, 2 ** 30);
  checkCount('cacheBytes', options.cacheBytes, 0);
  for (const key of ['flushEntries', 'flushIntervalMs', 'maxUnflushedBytes'] as const) {
    checkCount(`unsafeMemoryFirst.${key}`, options.unsafeMemoryFirst?.[key], 1);
  }
}

function checkCount(name: string, value: number | undefined, min: number, max = Infinity): void {
  if (value === undefined || (Number.isInteger(value) && value >= min && value <= max)) return;
  const range = max === Infinity ? `of at least ${min}` : `from ${min} to ${max}`;
  throw new KeelsonError('INVALID_CONFIG', `Option ${name} must be a whole number ${range}`);
}
