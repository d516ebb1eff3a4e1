// Runs the linearizability checker on Jepsen's logs of one register, and compares its verdicts with
// those in the folder's expected.tsv.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkLinearizability } from '../src/testing/checker/check.ts';
import {
  type KeyValueCall,
  type KeyValueOutput,
  keyValueModel,
} from '../src/testing/checker/key-value-model.ts';
import type { Operation } from '../src/testing/checker/model.ts';

const EVENT = /(\d+)\s+:(invoke|ok|fail|info)\s+:(read|write|cas)\s+(.+)$/;
const key = 'register';

const readValue = (word: string | undefined): string | undefined =>
  word === 'nil' ? undefined : word;

function readCall(verb: string, argument: string): KeyValueCall {
  if (verb === 'read') return { type: 'get', key };
  if (verb === 'write') return { type: 'put', key, value: argument };
  const [expected, value = ''] = argument.slice(1, -1).split(' ');
  return { type: 'compareAndSwap', key, expected: readValue(expected), value };
}

function readHistory(path: string): Operation<KeyValueCall, KeyValueOutput>[] {
  const history: Operation<KeyValueCall, KeyValueOutput>[] = [];
  const slotByProcess = new Map<string, number>();
  for (const [time, line] of readFileSync(path, 'utf8').trim().split('\n').entries()) {
    const [, process = '', event, verb = '', argument = ''] = EVENT.exec(line.trim()) ?? [];
    if (event === 'invoke') {
      slotByProcess.set(process, history.length);
      history.push({ input: readCall(verb, argument), start: time });
      continue;
    }
    const slot = slotByProcess.get(process) ?? -1;
    const call = history[slot];
    if (!call) throw new Error(`${path}:${time + 1} is not the start or the end of a call`);
    // A failed cas is a comparison that did not hold. Any other failure tells nothing.
    if (event === 'info' || (event === 'fail' && verb !== 'cas')) continue;
    const output = { cas: event === 'ok', read: readValue(argument) }[verb];
    history[slot] = { ...call, output, end: time };
  }
  return history;
}

const folder = process.argv[2];
if (folder === undefined) throw new Error('Usage: npm run histories -- FOLDER');
const rows = readFileSync(join(folder, 'expected.tsv'), 'utf8').trim().split('\n').slice(1);
let agreed = 0;
for (const row of rows) {
  const [file = '', isLinearizable] = row.trim().split('\t');
  const expected = isLinearizable === 'true' ? 'linearizable' : 'violation';
  const { verdict } = checkLinearizability(keyValueModel, readHistory(join(folder, file)));
  if (verdict === expected) agreed++;
  else console.log(`${file}: expected ${expected}, found ${verdict}`);
}
console.log(`${agreed} of ${rows.length} verdicts agree`);
process.exitCode = agreed === rows.length && agreed > 0 ? 0 : 1;
