import type { DirectoryLock } from '../../platform/files/file-system.ts';
import type { StorageEngine } from '../storage-engine.ts';
import { wrapLogs } from '../wrapped-logs.ts';
import { whileHeld } from './guarded-files.ts';

/**
 * Checks the lock around each flush, for an engine that does not write through guarded files, or
 * that acknowledges without writing.
 */
export function guardStorage(engine: StorageEngine, lock: DirectoryLock): StorageEngine {
  // These are visible at once, so they cannot wait for the check. Their acknowledgement does.
  const checked = async (store: () => Promise<void>): Promise<void> => {
    await Promise.all([lock.checkPath(), (async (): Promise<void> => store())()]);
    await lock.checkLease();
  };
  return {
    log: wrapLogs(engine, (log) => ({
      flush: () => whileHeld(lock, () => log.flush()).then(() => lock.checkLease()),
    })),
    hardState: {
      load: (group) => engine.hardState.load(group),
      save: (group, state) => checked(() => engine.hardState.save(group, state)),
    },
    removeGroup: (group) => checked(() => engine.removeGroup(group)),
    statistics: () => engine.statistics(),
    close: () => engine.close(),
  };
}
