import { type Command, Option } from 'commander';
import type { Entry } from '../../client/keys/entry.ts';
import type { ReadOptions } from '../../client/options.ts';
import { CONSISTENCY_LEVELS } from '../../protocol/consistency.ts';
import {
  bytesOf,
  type EncodingFlags,
  encodingFlag,
  entryAsJson,
  entryLine,
  keyOrRangeOf,
  type RangeFlags,
  rangeOf,
  shown,
  withRangeFlags,
} from '../bytes.ts';
import { type ConnectionFlags, clientCommand, withClient } from '../connection.ts';
import { CommandFailure, usageError } from '../failures.ts';
import { duration, leaseId, signedNumber, wholeNumber } from '../input/flags.ts';
import { inputOf, readAllBytes } from '../input/input.ts';
import { withExamples } from '../output/help.ts';
import { counted, jsonLine, print, show } from '../output/terminal.ts';

type KeyFlags = ConnectionFlags & EncodingFlags;
export type ReadFlags = Pick<ReadOptions, 'consistency' | 'revision'>;

interface PutFlags extends KeyFlags {
  readonly ttl?: number;
  readonly lease?: string;
  readonly ifValue?: string;
  readonly ifAbsent?: boolean;
}

interface ScanFlags extends KeyFlags, RangeFlags, ReadFlags {
  readonly limit?: number;
  readonly reverse?: boolean;
  readonly keysOnly?: boolean;
  readonly count?: boolean;
}

export function addKeyCommands(program: Command): void {
  withExamples(
    clientCommand(program, 'put <key> [value]')
      .summary('set a key')
      .description(
        'Set a key. With no value, or `-`, the value is the exact bytes of standard input.',
      )
      .addOption(
        new Option('--ttl <duration>', 'delete it after this long')
          .argParser(duration)
          .conflicts('lease'),
      )
      .option('--lease <id>', 'delete it when this lease ends', leaseId)
      .addOption(
        new Option('--if-value <value>', 'only if this is its value now').conflicts('ifAbsent'),
      )
      .option('--if-absent', 'only if there is no such key')
      .addOption(encodingFlag())
      .action(put),
    'keelson put greeting hello',
    'keelson put logo < logo.png',
    'keelson put owner web-1 --if-absent --ttl 30s',
  );
  withExamples(
    clientCommand(program, 'increment <key>')
      .summary('add to the number in a key')
      .description(
        'Add to the whole number in a key, and print the sum. An absent key counts as 0.',
      )
      .argument('[amount]', 'what to add; it may be negative', signedNumber, 1)
      .option('--ttl <duration>', 'if this creates the key, delete it after this long', duration)
      .addOption(encodingFlag())
      .action(increment),
    'keelson increment visits',
    'keelson increment stock/teal -5',
  );
  withExamples(
    withReadFlags(clientCommand(program, 'get <keys...>'))
      .summary('print the value of a key')
      .description(
        'Print the value of a key. Several keys are read at one revision, and printed as by `scan`.',
      )
      .addOption(new Option('--raw', 'print the exact bytes, with no newline after them'))
      .addOption(encodingFlag())
      .action(get),
    'keelson get greeting',
    'keelson get logo --raw > logo.png',
    'keelson get 00ff --encoding hex',
  );
  withExamples(
    withRangeFlags(clientCommand(program, 'del [key]'))
      .alias('delete')
      .description('remove a key, or a range of keys')
      .addOption(new Option('--all', 'every key').conflicts(['prefix', 'start', 'end']))
      .action(remove),
    'keelson del greeting',
    'keelson del --prefix jobs/done/',
  );
  withExamples(
    withReadFlags(withRangeFlags(clientCommand(program, 'scan [prefix]')))
      .summary('list keys and their values')
      .description(
        'List keys in byte order, all at one revision: the key, a tab and the value on each line.',
      )
      .option('--limit <count>', 'at most this many', wholeNumber)
      .option('--reverse', 'from the last key to the first')
      .option('--keys-only', 'leave the values out')
      .addOption(new Option('--count', 'print only how many there are').conflicts('limit'))
      .action(scan),
    'keelson scan services/',
    'keelson scan --start a --end m --keys-only',
  );
  withExamples(
    clientCommand(program, 'compact')
      .description('drop the history before a revision')
      .argument('<revision>', '', wholeNumber)
      .action(async (revision: number, flags: ConnectionFlags) => {
        await withClient(flags, (client) => client.compact(revision));
        await show(flags, { revision }, `The history now begins at revision ${revision}`);
      }),
    'keelson compact 1200',
  );
}

export function withReadFlags(command: Command): Command {
  return command
    .addOption(
      new Option('--consistency <level>', 'how fresh the answer must be').choices(
        CONSISTENCY_LEVELS,
      ),
    )
    .option('--revision <revision>', 'read the store as it stood then', wholeNumber);
}

async function put(name: string, text: string | undefined, flags: PutFlags): Promise<void> {
  const { REQUEST_BYTES_CEILING } = await import('../../protocol/limits.ts');
  const { ifAbsent, ifValue, ttl: ttlMs, lease } = flags;
  const key = bytesOf(name, flags);
  const expected = ifValue === undefined ? undefined : bytesOf(ifValue, flags);
  const value =
    text === undefined || text === '-'
      ? await readAllBytes(inputOf(), REQUEST_BYTES_CEILING)
      : bytesOf(text, flags);
  const result = await withClient(flags, (client) =>
    ifAbsent || expected
      ? client.compareAndSwap(key, expected, value, { ttlMs, lease })
      : client.put(key, value, { ttlMs, lease }),
  );
  if (!('swapped' in result) || result.swapped)
    return show(flags, result, `OK, revision ${result.revision}`);
  if (flags.json) await print(jsonLine(result));
  const reason = ifAbsent ? 'exists already' : 'does not have that value';
  throw new CommandFailure('unmet', `Nothing was written: ${JSON.stringify(name)} ${reason}`);
}

async function increment(name: string, amount: number, flags: PutFlags): Promise<void> {
  const key = bytesOf(name, flags);
  const result = await withClient(flags, (client) =>
    client.increment(key, amount, { ttlMs: flags.ttl }),
  );
  await show(flags, result, String(result.value));
}

async function get(
  names: string[],
  flags: KeyFlags & ReadFlags & { raw?: boolean },
): Promise<void> {
  const { consistency, revision, raw, json, user } = flags;
  if (raw && (json || names.length > 1)) throw usageError('--raw takes one key, and no --json');
  const keys = names.map((name) => bytesOf(name, flags));
  const entries = await withClient(flags, (client) =>
    client.getMany(keys, { consistency, revision }),
  );
  for (const entry of entries) {
    if (!entry) continue;
    if (json) await print(jsonLine(entryAsJson(entry)));
    else if (names.length > 1) await print(entryLine(entry, flags));
    else await printValue(entry, flags);
  }
  const missing = names.filter((_, at) => !entries[at]).map((name) => JSON.stringify(name));
  if (missing.length === 0) return;
  const isPrivate = user && flags.namespace !== 'public';
  const where = isPrivate
    ? ` among the keys of ${user}. For the shared ones, add --namespace public`
    : '';
  throw new CommandFailure('notFound', `There is no key ${missing.join(', ')}${where}`);
}

async function printValue(
  { value }: Entry,
  flags: EncodingFlags & { raw?: boolean },
): Promise<void> {
  const isExact = flags.raw || (!process.stdout.isTTY && (flags.encoding ?? 'utf8') === 'utf8');
  if (isExact) process.stdout.write(flags.raw ? value : Buffer.concat([value, Buffer.from('\n')]));
  else await print(shown(value, flags, '\n\t'));
}

async function remove(
  key: string | undefined,
  flags: KeyFlags & RangeFlags & { all?: boolean },
): Promise<void> {
  // Most often that is a variable of the shell that was never set.
  if (
    [flags.prefix, flags.start, flags.end].some(
      (text) => text !== undefined && bytesOf(text, flags).length === 0,
    )
  )
    throw usageError('A bound of the range is empty. To delete every key, give --all');
  const target = keyOrRangeOf(key, flags.all ? { ...flags, prefix: '' } : flags);
  if (target instanceof Uint8Array) {
    const result = await withClient(flags, (client) => client.delete(target));
    return show(
      flags,
      result,
      result.deleted ? `Deleted, revision ${result.revision}` : 'There was no such key',
    );
  }
  const result = await withClient(flags, (client) => client.deleteRange(target));
  await show(
    flags,
    result,
    `Deleted ${counted(result.deleted, 'key')}, revision ${result.revision}`,
  );
}

async function scan(prefix: string | undefined, flags: ScanFlags): Promise<void> {
  if (prefix !== undefined && rangeOf(flags))
    throw usageError('Give a prefix or a range, not both');
  const range = rangeOf({ prefix, ...flags }) ?? { prefix: '' };
  const { consistency, revision, limit, reverse, keysOnly } = flags;
  await withClient(flags, async (client) => {
    if (flags.count) {
      const count = await client.count(range, { consistency, revision });
      return show(flags, { count }, String(count));
    }
    for await (const entry of client.scan(range, {
      consistency,
      revision,
      limit,
      reverse,
      keysOnly,
    })) {
      if (flags.json) await print(jsonLine(entryAsJson(entry, { keysOnly })));
      else await print(keysOnly ? shown(entry.keyBytes, flags) : entryLine(entry, flags));
    }
  });
}
