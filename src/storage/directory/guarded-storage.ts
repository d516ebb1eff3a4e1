import type { DirectoryLock } from '../../platform/files/file-system.ts';
import type { GroupId } from '../../protocol/ids.ts';
import type { LogStore, StorageEngine } from '../storage-engine.ts';
import { whileHeld } from './guarded-files.ts';

/**
 * Checks the lock around each flush, for an engine that does not write through guarded files, or
 * that acknowledges without writing.
 */
export function guardStorage(engine: StorageEngine, lock: DirectoryLock): StorageEngine {
  const logs = new Map<GroupId, LogStore>();
  const guarded = (store: () => Promise<void>): Promise<void> =>
    whileHeld(lock, store).then(() => lock.checkLease());
  const guardLog = (log: LogStore): LogStore => ({
    firstIndex: () => log.firstIndex(),
    lastIndex: () => log.lastIndex(),
    term: (index) => log.term(index),
    entry: (index) => log.entry(index),
    range: (from, to, maxBytes) => log.range(from, to, maxBytes),
    append: (entries) => log.append(entries),
    truncate: (fromIndex) => log.truncate(fromIndex),
    purge: (throughIndex) => log.purge(throughIndex),
    reset: (position) => log.reset(position),
    flush: () => guarded(() => log.flush()),
    noteCommitted: (index) => log.noteCommitted(index),
    committedIndex: () => log.committedIndex(),
  });
  // These are visible at once, so they cannot wait for the check. Their acknowledgement does.
  const checked = async (store: () => Promise<void>): Promise<void> => {
    await Promise.all([lock.checkPath(), (async (): Promise<void> => store())()]);
    await lock.checkLease();
  };
  return {
    log(group: GroupId): LogStore {
      const log = logs.get(group) ?? guardLog(engine.log(group));
      logs.set(group, log);
      return log;
    },
    hardState: {
      load: (group) => engine.hardState.load(group),
      save: (group, state) => checked(() => engine.hardState.save(group, state)),
    },
    removeGroup(group: GroupId): Promise<void> {
      logs.delete(group);
      return checked(() => engine.removeGroup(group));
    },
    statistics: () => engine.statistics(),
    close: () => engine.close(),
  };
}
