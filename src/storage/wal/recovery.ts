import { join } from 'node:path';
import { KeelsonError } from '../../base/errors.ts';
import type { FileSystem } from '../../platform/files/file-system.ts';
import type { GroupId } from '../../protocol/ids.ts';
import type { Entry } from '../../raft/entry.ts';
import type { StorageSetup } from '../storage-engine.ts';
import { checkCluster, UNFINISHED, withFile } from '../whole-file.ts';
import { EntryCache } from './entry-cache.ts';
import { type Replayed, replay } from './replay.ts';
import { segmentPath, sequencesAmong } from './segment.ts';
import { SpanReader } from './span-reader.ts';
import { STATE_FILE, StateFile } from './state-file.ts';

const READ_BYTES = 1024 * 1024;

export interface StoredLog extends Replayed {
  readonly state: StateFile;
}

/** Reads and checks a log's directory, and changes nothing in it. */
export async function inspect(
  files: FileSystem,
  directory: string,
  clusterId: string,
): Promise<StoredLog> {
  const names = await files.list(directory);
  const sequences = sequencesAmong(names);
  const state = new StateFile(files, directory, clusterId);
  if (names.includes(STATE_FILE)) await state.read();
  else if (sequences.length > 0) throw missing(join(directory, STATE_FILE));
  checkCluster(directory, state.clusterId, clusterId);
  await state.readCopies(names);

  const { reached } = state;
  const first = sequences[0] ?? Math.max(1, reached.segment);
  const last = Math.max(sequences.at(-1) ?? 0, reached.segment);
  for (let sequence = first; sequence <= last; sequence++) {
    if (sequences[sequence - first] !== sequence) throw missing(segmentPath(directory, sequence));
  }
  return { state, ...(await replay(files, directory, { first, last, clusterId, reached })) };
}

/** The entries of one group in a log that `inspect` has read, oldest first. It changes nothing. */
export async function* storedEntries(
  files: FileSystem,
  { indexes }: StoredLog,
  group: GroupId,
  fromIndex = 0,
): AsyncGenerator<Entry> {
  const index = indexes.get(group);
  if (!index) return;
  const reader = new SpanReader(files, new EntryCache(0));
  for (let next = Math.max(fromIndex, index.base.index + 1); next <= index.lastIndex; ) {
    const entries = await reader.range(index, next, Infinity, READ_BYTES);
    next += entries.length;
    yield* entries;
  }
}

/** Reads a log's directory, drops what a crash left unfinished, and makes the rest durable. */
export async function recoverLog(setup: StorageSetup): Promise<StoredLog> {
  const { files, directory, clusterId, lock } = setup;
  const { logger } = setup.platform;
  await files.makeDirectory(directory);
  const stored = await inspect(files, directory, clusterId);
  for (const name of await files.list(directory)) {
    if (name.endsWith(UNFINISHED)) await files.remove(join(directory, name));
  }

  const { segments, lastWrite, isTorn, state } = stored;
  state.canFlushDirectory = lock?.canFlushDirectory ?? true;
  const newest = segments.at(-1);
  if (newest && lastWrite) {
    if (isTorn) logger.warn({ file: newest.path, offset: newest.bytes }, 'dropped a torn tail');
    await withFile(files.open(newest.path, 'write'), async (file) => {
      // Written again, because after a failed flush the kernel may hold these pages as clean.
      await file.write(lastWrite.offset, lastWrite.data);
      await file.truncate(newest.bytes);
      await file.flush();
    });
  }
  await files.flushDirectory(directory);
  const isStateBehind = !newest || newest.sequence > state.reached.segment;
  if (isStateBehind) state.reached = { segment: newest?.sequence ?? 0, bytes: newest?.bytes ?? 0 };
  // A killed process may have left a vote in a copy, unflushed. The node would grant that vote again
  // with no write, forget it in a power failure, and then vote for another in the same term.
  if (isStateBehind || state.hasCopies) await state.write();
  return stored;
}

function missing(path: string): KeelsonError {
  return new KeelsonError('DATA_CORRUPTION', `${path} is missing`);
}
