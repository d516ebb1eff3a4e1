import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { recordTexts } from '../../src/cli/commands/import/json-records.ts';
import { useQuickScrypt } from '../support/quick-scrypt.ts';
import { scratchDirectory } from '../support/scratch.ts';
import { startStore } from './shell.ts';

useQuickScrypt();

async function recordsIn(file, maxLength = 100_000) {
  const records = [];
  for await (const { text } of recordTexts(file.split('\n'), maxLength))
    records.push(JSON.parse(text));
  return records;
}

test('the records of an array are found however it is laid out, and whatever their strings hold', async () => {
  const text = fc.string({ unit: fc.constantFrom(...'{}[]",\\\n a') });
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.record({ key: text, value: text }, { noNullPrototype: true })),
      fc.nat(2),
      async (records, indent) => {
        expect(await recordsIn(JSON.stringify(records, null, indent))).toEqual(records);
        // As jq prints them.
        expect(
          await recordsIn(records.map((each) => JSON.stringify(each, null, indent)).join('\n')),
        ).toEqual(records);
      },
    ),
  );
});

test.each([
  ['[{"key": "a"},', 'may have been cut short'],
  ['[\n{"key": "a"},\n{"key":', 'ends inside the record at line 3'],
  ['[\n["a", "1"]]', 'line 2 has "[" where an object'],
  ['[{"key": "a"}]]', 'line 1 has "]"'],
  [`[{${'\n"key": "a",'.repeat(20)}`, 'the record at line 1 is longer than 100'],
])('%j is refused', async (file, problem) => {
  await expect(recordsIn(file, 100)).rejects.toThrow(problem);
});

test('the command takes URLs, ~, any case, and the JSON of an array of entries', async () => {
  const [from, to, home] = [await startStore(), await startStore(), await scratchDirectory()];
  await from.kv.put('a', 'text');
  await from.kv.put('b', Uint8Array.of(0xff));
  const entries = await from.kv.scan({ prefix: '' }).toArray();
  await writeFile(join(home, 'keys.json'), JSON.stringify(entries, null, 2));
  await writeFile(join(home, 'password'), 'secret\n');
  await to.kv.register('app', 'secret');

  const env = {
    HOME: home,
    USERPROFILE: home,
    KEELSON_ENDPOINTS: `"http://${to.engine.clientAddress}/,"`,
  };
  const login = '--user app --password-file=~/password --namespace PUBLIC';
  expect(await to.json(`import ~/keys.json ${login} --timeout 1min`, { env })).toMatchObject({
    imported: 2,
  });
  expect(await to.kv.scan({ prefix: '' }).toArray()).toEqual(entries);
  const port = to.engine.clientAddress.replace('127.0.0.1', '');
  expect(await to.json(`get a --consistency Eventual --endpoints ${port}`)).toMatchObject({
    value: 'text',
  });
});
