// A store that is larger than the heap, in a process of its own.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { compiled } from '../support/compiled.ts';
import { scratchDirectory } from '../support/scratch.ts';

async function printedBy(heapMib, script) {
  const flags = [`--max-old-space-size=${heapMib}`, '--expose-gc', '--input-type=module'];
  const { stdout } = await promisify(execFile)(process.execPath, [...flags, '--eval', script]);
  return JSON.parse(stdout);
}

test('keys with deadlines are put twice over and take none of the heap, and leases are refused before they fill it', async () => {
  const { count, bytesPerKey, refusal } = await printedBy(
    64,
    `
    import { Engine } from '${new URL('../../dist/index.js', import.meta.url)}';
    const dataDir = ${JSON.stringify(await scratchDirectory())};
    const engine = await Engine.start({ dataDir, quotaBytes: 2 ** 30 });
    const kv = engine.client({ timeoutMs: 50_000 });
    async function times(count, call) {
      let next = 0;
      const work = async () => { while (next < count) await call(next++); };
      await Promise.all(Array.from({ length: 512 }, work));
    }
    async function heapAfterPuts(prefix, keys) {
      await times(2 * keys, (at) => kv.put(prefix + (at % keys), 'x'.repeat(100), { ttlMs: 3_600_000 }));
      gc();
      return process.memoryUsage().heapUsed;
    }
    const warm = await heapAfterPuts('warm/', 2500);
    const bytesPerKey = ((await heapAfterPuts('key/', 20_000)) - warm) / 20_000;
    const count = await kv.count({ prefix: 'key/' });
    const refusal = await times(500_000, () => kv.leases.grant({ ttlMs: 3_600_000 })).catch(({ code }) => code);
    console.log(JSON.stringify({ count, bytesPerKey, refusal }));
    await engine.stop();`,
  );
  expect([count, refusal]).toEqual([20_000, 'QUOTA_EXCEEDED']);
  // Less than a value alone would take.
  expect(bytesPerKey).toBeLessThan(100);
});

test('a scan sorts by values that would not fit on the heap', async () => {
  const printed = await printedBy(
    24,
    `
    import { Store } from '${await compiled('kv/store.ts')}';
    import { scanRequest, ALL_KEYS } from '${await compiled('protocol/requests.ts')}';
    const store = new Store();
    const { keys } = store.state;
    for (let at = 1000; at < 1750; at++) keys.put(0, 'k' + at, 'x'.repeat(65_000) + (9999 - at), '0');
    keys.commit();
    const success = [scanRequest(ALL_KEYS, { keysOnly: true, sortBy: 'value' })];
    const request = { type: 'txn', conditions: [], success, failure: [] };
    const [{ found }] = store.apply({ request }, { index: 1, timeMs: 0 }).responses;
    console.log(JSON.stringify([found.length, found[0].key]));`,
  );
  expect(printed).toEqual([750, 'k1749']);
});
