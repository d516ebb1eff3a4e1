import type { GroupId } from '../protocol/ids.ts';
import type { LogStore, StorageEngine } from './storage-engine.ts';

/** An engine's `log`, with some methods of each log replaced. A group always gets the same object. */
export function wrapLogs(
  engine: StorageEngine,
  replacements: (log: LogStore) => Partial<LogStore>,
): (group: GroupId) => LogStore {
  const wrappers = new WeakMap<LogStore, LogStore>();
  return (group) => {
    const log = engine.log(group);
    const wrapper = wrappers.get(log) ?? {
      firstIndex: () => log.firstIndex(),
      lastIndex: () => log.lastIndex(),
      term: (index) => log.term(index),
      entry: (index) => log.entry(index),
      range: (from, to, maxBytes) => log.range(from, to, maxBytes),
      append: (entries) => log.append(entries),
      truncate: (fromIndex) => log.truncate(fromIndex),
      purge: (throughIndex) => log.purge(throughIndex),
      reset: (position) => log.reset(position),
      flush: () => log.flush(),
      noteCommitted: (index) => log.noteCommitted(index),
      committedIndex: () => log.committedIndex(),
      ...replacements(log),
    };
    wrappers.set(log, wrapper);
    return wrapper;
  };
}
