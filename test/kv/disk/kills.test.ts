// `npm run test:kills` makes this a long run.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { launch } from '../../support/processes.ts';
import { scratchDirectory } from '../../support/scratch.ts';

const KILLS = Number(process.env.KILLS ?? 3);

/** Each value begins with the version that its put should make. A put that applied twice would make a higher one. */
const WRITER = `
  import { writeSync } from 'node:fs';
  import { Engine } from '${new URL('../../../dist/index.js', import.meta.url)}';
  const tell = (...fields) => writeSync(1, JSON.stringify(fields) + '\\n');
  const engine = await Engine.start(JSON.parse(process.argv[1]));
  const kv = engine.client({ timeoutMs: 50_000 });
  const versions = new Map();
  for await (const { key, version, value } of kv.scan({ prefix: '' })) {
    versions.set(key, version);
    tell('found', key, version, parseInt(Buffer.from(value).toString('latin1', 0, 12)));
  }
  tell('ready', (await kv.cluster.status()).revision);
  for (let writer = 0; writer < 16; writer++) (async () => {
    for (;;) {
      const key = writer + '/' + Math.floor(Math.random() * 20);
      const version = (versions.get(key) ?? 0) + 1;
      await kv.put(key, version + ':' + 'x'.repeat(Math.random() < 0.2 ? 100_000 : 100));
      versions.set(key, version);
      try { tell('acknowledged', key, version); } catch {}
    }
  })();`;

test('a node that is killed at random instants has every acknowledged write once', {
  timeout: 20_000 * KILLS,
}, async () => {
  const dataDir = await scratchDirectory();
  const acknowledged = new Map();
  const pick = (...choices) => choices[Math.floor(Math.random() * choices.length)];
  for (let round = 0; round <= KILLS; round++) {
    // Now and then it changes over to memory, and back.
    const keysOnDisk = round % 20 !== 1;
    const options = {
      dataDir,
      keysOnDisk,
      historyBytes: 4e6,
      snapshotAfterBytes: pick(1e5, 1e6, 2e7),
    };
    const node = launch(process.execPath, [
      '--input-type=module',
      '--eval',
      WRITER,
      JSON.stringify(options),
    ]);
    // Some are killed while they start.
    if (round === KILLS || Math.random() < 0.75) await node.printed('ready');
    await sleep(Math.random() * 600);
    const { code, stderr, stdout } = await node.kill();
    expect({ code, stderr }).toEqual({ code: null, stderr: '' });

    const lines = stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
    const ofKind = (kind) => lines.filter(([each]) => each === kind).map(([, ...fields]) => fields);
    const [found, [ready]] = [ofKind('found'), ofKind('ready')];
    if (!ready) continue;
    const versions = new Map(found);
    expect(found.filter(([, version, meant]) => version !== meant)).toEqual([]);
    expect([...acknowledged].filter(([key, version]) => !(versions.get(key) >= version))).toEqual(
      [],
    );
    expect(ready[0]).toBe(found.reduce((sum, [, version]) => sum + version, 1));
    for (const [key, version] of ofKind('acknowledged')) acknowledged.set(key, version);
  }
  expect(acknowledged.size).toBeGreaterThan(0);
});
