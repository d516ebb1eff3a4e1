// A store that is larger than the heap, in a process of its own.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { compiled } from '../support/compiled.ts';
import { scratchDirectory } from '../support/scratch.ts';

async function printedBy(body) {
  const script = `
    import { Engine } from '${new URL('../../dist/index.js', import.meta.url)}';
    const dataDir = ${JSON.stringify(await scratchDirectory())};
    const engine = await Engine.start({ dataDir, quotaBytes: 2 ** 30 });
    const kv = engine.client({ timeoutMs: 50_000 });
    async function times(count, call) {
      let next = 0;
      const work = async () => { while (next < count) await call(next++); };
      await Promise.all(Array.from({ length: 128 }, work));
    }
    ${body}
    await engine.stop();`;
  const flags = ['--max-old-space-size=64', '--input-type=module', '--eval', script];
  return (await promisify(execFile)(process.execPath, flags)).stdout.trim();
}

test('keys with deadlines are put twice over, and take none of the heap', async () => {
  const printed = await printedBy(`
    const put = (number) => kv.put('key/' + number % 140_000, 'x'.repeat(100), { ttlMs: 3_600_000 });
    await times(280_000, put);
    console.log(await kv.count({ prefix: '' }));`);
  expect(printed).toBe('140000');
});

test('a scan sorts by values that would not fit on the heap', async () => {
  const printed = await printedBy(`
    const { Store } = await import('${await compiled('kv/store.ts')}');
    const { scanRequest, ALL_KEYS } = await import('${await compiled('protocol/requests.ts')}');
    const store = new Store();
    const { keys } = store.state;
    for (let at = 0; at < 2000; at++) keys.put(0, 'k' + at, 'x'.repeat(65_000) + (9999 - at), '0');
    keys.commit();
    const success = [scanRequest(ALL_KEYS, { keysOnly: true, sortBy: 'value' })];
    const request = { type: 'txn', conditions: [], success, failure: [] };
    const [{ found }] = store.apply({ request }, { index: 1, timeMs: 0 }).responses;
    console.log(found.length, found[0].key);`);
  expect(printed).toBe('2000 k1999');
});

test('leases are refused before they fill the heap', async () => {
  const printed = await printedBy(`
    const grant = () => kv.leases.grant({ ttlMs: 3_600_000 });
    console.log(await times(500_000, grant).catch(({ code }) => code));`);
  expect(printed).toBe('QUOTA_EXCEEDED');
});
