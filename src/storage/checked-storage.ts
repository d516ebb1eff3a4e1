import { inspect } from 'node:util';
import { isUint8Array } from 'node:util/types';
import { KeelsonError } from '../base/errors.ts';
import type { Entry } from '../raft/entry.ts';
import type { StorageEngine } from './storage-engine.ts';
import { ENTRY_KINDS } from './wal/records.ts';
import { wrapLogs } from './wrapped-logs.ts';

/**
 * Checks the arguments of a program that uses an engine by itself. An engine trusts its node: it would
 * store a string as zeros, and a value that fails halfway through a record spoils all that follow.
 */
export function checkedStorage(engine: StorageEngine): StorageEngine {
  return {
    log: wrapLogs(engine, (log) => ({
      append(entries): void {
        if (!Array.isArray(entries)) refuse('The entries', 'an array', entries);
        for (const entry of entries) checkEntry(entry);
        log.append(entries);
      },
      truncate: (fromIndex) => log.truncate(bound(fromIndex)),
      purge: (throughIndex) => log.purge(bound(throughIndex)),
      noteCommitted: (index) => log.noteCommitted(bound(index)),
      reset: ({ index, term }) =>
        log.reset({ index: whole('An index', index), term: whole('A term', term) }),
    })),
    hardState: {
      load: (group) => engine.hardState.load(group),
      async save(group, state): Promise<void> {
        whole('A term', state.term);
        whole('votedFor', state.votedFor ?? 0);
        await engine.hardState.save(group, state);
      },
    },
    removeGroup: (group) => engine.removeGroup(group),
    statistics: () => engine.statistics(),
    close: () => engine.close(),
  };
}

/** Release 0.1.0 takes an entry that has no kind or time. */
function checkEntry({ index, term, kind = 'command', timeMs = 0, data }: Entry): void {
  whole("An entry's index", index);
  whole("An entry's term", term);
  if (!ENTRY_KINDS.includes(kind))
    refuse("An entry's kind", `one of ${ENTRY_KINDS.join(', ')}`, kind);
  if (typeof timeMs !== 'number') refuse("An entry's timeMs", 'a number', timeMs);
  if (!isUint8Array(data)) refuse("An entry's data", 'a Uint8Array', data);
}

function whole(name: string, value: number): number {
  if (!Number.isSafeInteger(value) || value < 0) refuse(name, 'a whole number', value);
  return value;
}

/** It may lie beyond either end of the log. */
function bound(index: number): number {
  if (typeof index !== 'number' || Math.floor(index) !== index)
    refuse('An index', 'a whole number', index);
  return index;
}

function refuse(name: string, rule: string, value: unknown): never {
  const given = inspect(value, { depth: -1, maxStringLength: 40 });
  throw new KeelsonError('INVALID_REQUEST', `${name} must be ${rule}, not ${given}`);
}
