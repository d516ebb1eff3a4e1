import { expect, onTestFinished } from 'vitest';
import { connect } from '../../src/index.ts';
import { untilTestEnds } from './scratch.ts';

const WRITERS = 64;
const MAX_WRITES = 500_000;

/** Writes each key once, so a lost write is a missing key and a doubled one has version 2. */
export function startLoad(kv, writerCount = WRITERS) {
  const load = { acknowledged: new Map(), failures: [], next: 0, isStopping: false };
  const writer = async () => {
    while (!load.isStopping && load.next < MAX_WRITES) {
      await load.paused;
      const key = `key-${load.next++}`;
      await kv.put(key, key.repeat(20)).then(
        ({ revision }) => load.acknowledged.set(key, revision),
        (error) => load.failures.push(error),
      );
    }
  };
  const writers = Array.from({ length: writerCount }, writer);
  load.progress = (writes = 1000) =>
    expect.poll(() => load.acknowledged.size).toBeGreaterThan(load.acknowledged.size + writes);
  /** Begins no write while `work` runs. A load at full speed would starve a process that starts. */
  load.pauseFor = (work) => {
    load.paused = work.catch(() => {});
    return work;
  };
  load.stop = () => {
    load.isStopping = true;
    return Promise.all(writers);
  };
  onTestFinished(() => void load.stop());
  return load;
}

export async function expectEveryWriteOnce(servers, { acknowledged, failures }) {
  expect(failures).toEqual([]);
  const keys = [...acknowledged.keys()];
  for (const server of servers) {
    const options = { followLeader: false, timeoutMs: 30_000 };
    const kv = untilTestEnds(await connect([server.client], options));
    for (let from = 0; from < keys.length; from += 5000) {
      const page = keys.slice(from, from + 5000);
      const entries = await kv.getMany(page);
      const wrong = page.filter((key, at) => {
        const { version, revision } = entries[at] ?? {};
        return (
          version !== 1 ||
          revision !== acknowledged.get(key) ||
          entries[at].text() !== key.repeat(20)
        );
      });
      expect(wrong).toEqual([]);
    }
    expect(await kv.cluster.status()).toMatchObject({
      keyCount: keys.length,
      revision: keys.length + 1,
    });
  }
}
