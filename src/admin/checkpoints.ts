// Reading the keys that a stopped node keeps on disk.
import { Databases } from '../kv/disk/databases.ts';
import { diskGeometryOf } from '../kv/disk/geometry.ts';
import { programOf } from '../kv/program.ts';
import { headIn } from '../kv/state/snapshot-decoder.ts';
import { Store } from '../kv/store.ts';
import { nextTurn } from '../node/apply/log-reading.ts';
import { Replica } from '../node/apply/replica.ts';
import { KeysFolder } from '../storage/keys/keys-folder.ts';
import { type Chunk, readChunks, type Snapshot } from '../storage/snapshots/snapshot-file.ts';
import type { StoppedNode } from './stopped-node.ts';

/** The chunks of a snapshot. For a checkpoint, those of a whole snapshot of the same instant. */
export async function* wholeChunksOf(node: StoppedNode, snapshot: Snapshot): AsyncGenerator<Chunk> {
  const chunks = readChunks(node.files, snapshot.path);
  if (!snapshot.isCheckpoint) return yield* chunks;
  const databases = await databasesOf(node, snapshot);
  try {
    const store = new Store({ databases, newKeys: (index) => databases.create(index) });
    const replica = new Replica(programOf(store));
    await replica.restore(snapshot, chunks);
    yield* (await replica.capture()).chunks;
  } finally {
    await databases.close();
  }
}

/** Checks every row of the database that a checkpoint rests on. */
export async function verifyKeys(node: StoppedNode, snapshot: Snapshot): Promise<void> {
  const databases = await databasesOf(node, snapshot);
  try {
    for await (const { section, data } of readChunks(node.files, snapshot.path)) {
      if (section !== 'state' || data.length === 0) continue;
      const { checkpoint } = headIn(data);
      return checkpoint && (await databases.verify(checkpoint));
    }
  } finally {
    await databases.close();
  }
}

async function databasesOf(node: StoppedNode, { group }: Snapshot): Promise<Databases> {
  const { clock, random } = node.platform;
  return new Databases({
    folder: await KeysFolder.of(node.directory, node.identity, node.openKeys),
    group,
    geometry: diskGeometryOf(),
    random,
    // Each failure is thrown as well.
    failed: () => {},
    nextTurn: () => nextTurn(clock),
  });
}
