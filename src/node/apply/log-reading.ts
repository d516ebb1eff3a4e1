import { invariant } from '../../base/errors.ts';
import type { Clock } from '../../platform/clock.ts';
import type { Entry } from '../../raft/entry.ts';
import type { LogStore } from '../../storage/storage-engine.ts';

/** A few milliseconds of work. */
const CHUNK_BYTES = 512 * 1024;

/** The next entries to work through: none past `throughIndex`, and at least one unless they are purged. */
export async function readChunk(
  log: LogStore,
  fromIndex: number,
  throughIndex: number,
): Promise<Entry[]> {
  const entries = await log.range(fromIndex, throughIndex + 1, CHUNK_BYTES);
  invariant(
    entries[0]?.index === fromIndex || fromIndex < log.firstIndex(),
    'the log holds every entry that is not yet applied',
  );
  return entries;
}

/** Lets heartbeats and the host application run between two chunks. */
export function nextTurn(clock: Clock): Promise<void> {
  return new Promise((resolve) => clock.endOfTurn(resolve));
}
