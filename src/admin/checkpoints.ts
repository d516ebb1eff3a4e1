// Reading the keys that a stopped node keeps on disk.
import { Databases } from '../kv/disk/databases.ts';
import { diskGeometryOf } from '../kv/disk/geometry.ts';
import { programOf } from '../kv/program.ts';
import { Store } from '../kv/store.ts';
import { nextTurn } from '../node/apply/log-reading.ts';
import { Replica } from '../node/apply/replica.ts';
import type { Platform } from '../platform/platform.ts';
import type { NodeStorage } from '../server/bootstrap.ts';
import { type Chunk, readChunks, type Snapshot } from '../storage/snapshots/snapshot-file.ts';

/** The chunks of a snapshot. For a checkpoint, those of a whole snapshot of the same instant. */
export async function* wholeChunksOf(
  snapshot: Snapshot,
  { keysFolder: folder, snapshots }: Pick<NodeStorage, 'keysFolder' | 'snapshots'>,
  { clock }: Platform,
): AsyncGenerator<Chunk> {
  const chunks = readChunks(snapshots.files, snapshot.path);
  if (!snapshot.isCheckpoint) return yield* chunks;
  const databases = new Databases({
    folder,
    group: snapshot.group,
    geometry: diskGeometryOf(),
    // Each failure is thrown as well.
    failed: () => {},
    nextTurn: () => nextTurn(clock),
  });
  try {
    const store = new Store({ databases, newKeys: (index) => databases.create(index) });
    const replica = new Replica(programOf(store));
    await replica.restore(snapshot, chunks);
    yield* (await replica.capture()).chunks;
  } finally {
    await databases.close();
  }
}
