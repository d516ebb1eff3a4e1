import { stat } from 'node:fs/promises';
import { messageOf } from '../../../base/errors.ts';
import { textArgument } from '../../../client/arguments.ts';
import { linesOf } from '../../../platform/files/text-file.ts';
import { bytesOf } from '../../bytes.ts';
import { type ConnectionFlags, withClient } from '../../connection.ts';
import { CommandFailure, usageError } from '../../failures.ts';
import { type Input, inputOf } from '../../input/input.ts';
import { counted, show } from '../../output/terminal.ts';
import { recordTexts } from './json-records.ts';
import { type Imported, putAll } from './records.ts';

const MAX_LINE_LENGTH = 64 * 1024 * 1024;
const FIELDS = [
  'key',
  'keyBase64',
  'value',
  'valueBase64',
  'expiresAtMs',
  'lease',
  'revision',
  'createRevision',
  'version',
];

export async function importJson(file: string | undefined, flags: ConnectionFlags): Promise<void> {
  const input = inputOf(file);
  let total: number | undefined;
  // A pipe can be read only once.
  if (file !== undefined && file !== '-' && (await stat(file).catch(() => undefined))?.isFile()) {
    total = 0;
    for await (const _ of recordsIn(input)) total++;
  }
  const tally = await withClient(flags, (client) => putAll(client, recordsIn(input), total));
  const skipped =
    tally.skipped > 0 ? `, and skipped ${tally.skipped} that had expired or were on a lease` : '';
  await show(flags, tally, `Imported ${counted(tally.imported, 'key')}${skipped}`);
}

async function* recordsIn({ name, open }: Input): AsyncGenerator<Imported> {
  try {
    const lines = linesOf(open(), MAX_LINE_LENGTH);
    for await (const { text, line } of recordTexts(lines, MAX_LINE_LENGTH))
      yield recordOf(text, `${name}, line ${line}`);
  } catch (error) {
    throw error instanceof CommandFailure
      ? error
      : usageError(`Cannot read ${name}: ${messageOf(error)}`);
  }
}

function recordOf(text: string, origin: string): Imported {
  try {
    const fields = JSON.parse(text);
    if (typeof fields !== 'object' || fields === null || Array.isArray(fields))
      throw new Error('each line is an object with a key and a value');
    const stray = Object.keys(fields).find((name) => !FIELDS.includes(name));
    if (stray !== undefined)
      throw new Error(
        `there is no field ${JSON.stringify(stray.slice(0, 100))}; there are ${FIELDS.join(', ')}`,
      );
    const expiresAtMs = fields.expiresAtMs ?? undefined;
    if (expiresAtMs !== undefined && !Number.isSafeInteger(expiresAtMs))
      throw new Error('expiresAtMs is a whole number of milliseconds since 1970');
    const [key, value] = [bytesIn(fields, 'key'), bytesIn(fields, 'value')];
    if (key.length === 0) throw new Error('the key is empty');
    return { key, value, expiresAtMs, isLeased: Boolean(fields.lease), origin };
  } catch (error) {
    throw usageError(`${origin}: ${messageOf(error)}`);
  }
}

function bytesIn(fields: Record<string, unknown>, name: string): Buffer {
  const [text, base64] = [fields[name], fields[`${name}Base64`]];
  if (typeof text === 'string' && base64 === undefined)
    return Buffer.from(textArgument(name, text));
  if (typeof base64 === 'string' && text === undefined)
    return bytesOf(base64, { encoding: 'base64' });
  throw new Error(`give one of ${name} and ${name}Base64, as a string`);
}
