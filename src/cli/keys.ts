import { isUtf8 } from 'node:buffer';
import { type Command, Option } from 'commander';
import type { Entry } from '../client/entry.ts';
import { CONSISTENCY_LEVELS, type Consistency } from '../node/consistency.ts';
import { type ConnectionFlags, clientCommand, withClient } from './connection.ts';
import { EXIT } from './exit-codes.ts';
import { printable } from './terminal.ts';

export function addKeyCommands(program: Command): void {
  clientCommand(program, 'put <key> <value>').description('set a key').action(put);
  clientCommand(program, 'get <key>')
    .description('print the value of a key')
    .addOption(new Option('--consistency <level>', 'how fresh').choices(CONSISTENCY_LEVELS))
    .action(get);
  clientCommand(program, 'del <key>').description('remove a key').action(remove);
}

async function put(key: string, value: string, flags: ConnectionFlags): Promise<void> {
  const result = await withClient(flags, (client) => client.put(key, value));
  console.log(flags.json ? JSON.stringify(result) : `OK, revision ${result.revision}`);
}

async function get(
  key: string,
  flags: ConnectionFlags & { consistency?: Consistency },
): Promise<void> {
  const { consistency } = flags;
  const entry = await withClient(flags, (client) => client.get(key, { consistency }));
  if (!entry) {
    console.error(`keelson: there is no key ${printable(JSON.stringify(key))}`);
    process.exitCode = EXIT.notFound;
  } else if (flags.json) {
    console.log(JSON.stringify(entryAsJson(entry)));
  } else if (process.stdout.isTTY) {
    console.log(printable(entry.text(), { keep: '\n\t' }));
  } else {
    process.stdout.write(Buffer.concat([entry.value, Buffer.from('\n')]));
  }
}

async function remove(key: string, flags: ConnectionFlags): Promise<void> {
  const result = await withClient(flags, (client) => client.delete(key));
  const outcome = result.deleted ? `Deleted, revision ${result.revision}` : 'There was no such key';
  console.log(flags.json ? JSON.stringify(result) : outcome);
}

/** A value that is not UTF-8 goes in `valueBase64`, since as text it would lose bytes. */
function entryAsJson(entry: Entry): object {
  const { key, revision, createRevision, version } = entry;
  const value = isUtf8(entry.value)
    ? { value: entry.text() }
    : { valueBase64: Buffer.from(entry.value).toString('base64') };
  return { key, ...value, revision, createRevision, version };
}
