import { expect } from 'vitest';
import { scratchDirectory, startEngine } from '../../support/scratch.ts';

export const ON_DISK = { keysOnDisk: true, snapshotAfterBytes: 10_000, logTailEntries: 0 };
export const PATIENT = { timeoutMs: 30_000 };
const LONG_KEY = 'long/'.repeat(1500);
const textOf = (number) => `value ${number} `.repeat(number === 7 ? 20_000 : 40);
const numbers = Array.from({ length: 120 }, (_, number) => number);

/** A node keeps its log back to the older of two snapshots, so each takes two. The last write is in the log alone. */
export async function fill(...engines) {
  const kv = engines[0].client(PATIENT);
  const snapshot = () =>
    Promise.all(
      engines.map((each) =>
        each
          .client(PATIENT)
          .get('key/0')
          .then(() => each.snapshot()),
      ),
    );
  await Promise.all(numbers.map((number) => kv.put(`key/${number}`, textOf(number))));
  await snapshot();
  await kv.put(`${LONG_KEY}b`, 'b', { ttlMs: 600_000 });
  await snapshot();
  await kv.put(`${LONG_KEY}a`, 'a');
}

export async function expectFilled(engine, options) {
  const kv = engine.client(PATIENT);
  const found = await kv.getMany(
    numbers.map((number) => `key/${number}`),
    options,
  );
  expect(found.map((entry) => [entry?.text(), entry?.version])).toEqual(
    numbers.map((number) => [textOf(number), 1]),
  );
  const long = [];
  for await (const entry of kv.scan({ prefix: LONG_KEY }, options)) long.push(entry.text());
  expect(long).toEqual(['a', 'b']);
}

/** A stopped node whose log no longer holds its first writes. */
export async function filledDirectory(options) {
  const dataDir = await scratchDirectory();
  const engine = await startEngine({ dataDir, maxKeyBytes: 10_000, ...ON_DISK, ...options });
  await fill(engine);
  await engine.stop();
  return dataDir;
}

export const reopen = (dataDir, options) =>
  startEngine({ dataDir, maxKeyBytes: 10_000, ...ON_DISK, ...options });

/** The arguments for a Node process in which `body` has `Engine`. */
export const programOf = (entry, body) => [
  '--input-type=module',
  '--eval',
  `import { Engine } from '${entry}'; ${body}`,
];
