// The whole snapshots that a node with keys on disk writes for others.
import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { story } from '../story.ts';

test('a backup gets its file, though a later backup is waiting for a newer one', () =>
  story({ keysOnDisk: true }, async ({ cluster, embedded, sleep }) => {
    const kv = embedded(cluster.leader);
    for (let count = 0; count < 20; count++) await kv.put(`key/${count}`, 'x'.repeat(200_000));
    const failures = [];
    const backUp = async (afterMs) => {
      await sleep(afterMs);
      await kv.put('another', '');
      await Readable.from(kv.cluster.backup())
        .toArray()
        .catch(({ message }) => failures.push(message));
    };
    await Promise.all([0, 1, 2, 3, 4, 5].map(backUp));
    expect(failures).toEqual([]);
  }));
