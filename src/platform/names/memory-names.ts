import { onAbort } from '../../base/wait.ts';
import { type Addresses, lookupError, type Resolve } from './names.ts';

/** What a name server does when it is asked for a name. */
export type NameRecord = Addresses | 'failing' | 'silent';

/** Answers from a table, which may be changed at any time. A name that is not in it does not exist. */
export function resolveInMemory(records: ReadonlyMap<string, NameRecord>): Resolve {
  return async (name, signal) => {
    const record = records.get(name);
    if (typeof record === 'object') return record;
    if (record === 'silent') await new Promise<void>((resolve) => onAbort(signal, resolve));
    throw lookupError(record ? 'EAI_AGAIN' : 'ENOTFOUND', name);
  };
}
