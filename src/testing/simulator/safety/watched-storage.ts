import type { GroupId } from '../../../protocol/ids.ts';
import type { Entry, LogPosition } from '../../../raft/entry.ts';
import { LogWrapper } from '../../../storage/log-wrapper.ts';
import type { LogStore, StorageEngine } from '../../../storage/storage-engine.ts';

/** Told just before each change to a log. */
export interface LogWatcher {
  appending(entries: readonly Entry[]): void;
  truncating(fromIndex: number): void;
  /** Gives what to call once the flush is done. */
  flushing(): () => void;
  purging(): void;
  resetting(position: LogPosition): void;
  /** Meanwhile the log is not told what is committed, as if those notes were lost at the next crash. */
  readonly losesCommitNotes: boolean;
}

/** The same storage, whose logs report their changes. */
export function watchStorage(
  storage: StorageEngine,
  watcherOf: (group: GroupId) => LogWatcher,
): StorageEngine {
  const logs = new Map<GroupId, LogStore>();
  return {
    log(group) {
      if (!logs.has(group)) logs.set(group, new WatchedLog(storage.log(group), watcherOf(group)));
      return logs.get(group) as LogStore;
    },
    hardState: storage.hardState,
    removeGroup: (group) => storage.removeGroup(group),
    statistics: () => storage.statistics(),
    close: () => storage.close(),
  };
}

class WatchedLog extends LogWrapper implements LogStore {
  readonly #watcher: LogWatcher;

  constructor(log: LogStore, watcher: LogWatcher) {
    super(log);
    this.#watcher = watcher;
  }

  append(entries: readonly Entry[]): void {
    this.#watcher.appending(entries);
    this.log.append(entries);
  }

  truncate(fromIndex: number): void {
    this.#watcher.truncating(fromIndex);
    this.log.truncate(fromIndex);
  }

  flush(): Promise<void> {
    const [flushed, flush] = [this.#watcher.flushing(), this.log.flush()];
    flush.then(flushed, () => {});
    return flush;
  }

  noteCommitted(index: number): void {
    if (!this.#watcher.losesCommitNotes) this.log.noteCommitted(index);
  }

  purge(throughIndex: number): void {
    this.#watcher.purging();
    this.log.purge(throughIndex);
  }

  reset(position: LogPosition): void {
    this.#watcher.resetting(position);
    this.log.reset(position);
  }
}
