import type { Command } from 'commander';
import { messageOf } from '../../base/errors.ts';
import type { OperationResult, Txn, TxnResult } from '../../client/keys/txn.ts';
import { bytesOf, entryAsJson, entryLine } from '../bytes.ts';
import { type ConnectionFlags, clientCommand, withClient } from '../connection.ts';
import { EXIT } from '../exit-codes.ts';
import { usageError } from '../failures.ts';
import { inputOf, readAllText } from '../input/input.ts';
import { withExamples } from '../output/help.ts';
import { counted, show } from '../output/terminal.ts';

const MAX_TXN_LENGTH = 64 * 1024 * 1024;

export function addTxnCommand(program: Command): void {
  withExamples(
    clientCommand(program, 'txn [file]')
      .summary('run a transaction')
      .description(
        'Run a transaction, given as JSON in a file or on standard input, in the shape that the client\'s `txn` takes. Any key or value may be `{"base64": "..."}`. The exit code is 4 if a condition did not hold.',
      )
      .action(txn),
    `echo '{"if": [{"key": "a", "value": "1"}], "do": [{"put": "a", "value": "2"}], "else": [{"get": "a"}]}' | keelson txn`,
  );
}

async function txn(file: string | undefined, flags: ConnectionFlags): Promise<void> {
  const input = inputOf(file);
  const request = parseTxn(await readAllText(input, MAX_TXN_LENGTH), input.name);
  const result = await withClient(flags, (client) => client.txn(request));
  await show(flags, txnAsJson(result), txnLines(result).join('\n'));
  if (!result.succeeded) process.exitCode = EXIT.unmet;
}

function parseTxn(text: string, source: string): Txn {
  try {
    return JSON.parse(text, (_name, value) =>
      typeof value?.base64 === 'string' ? bytesOf(value.base64, { encoding: 'base64' }) : value,
    );
  } catch (error) {
    throw usageError(`Cannot read the transaction in ${source}: ${messageOf(error)}`);
  }
}

function txnAsJson(result: TxnResult): object {
  return { ...result, results: result.results.map(resultAsJson) };
}

function resultAsJson(result: OperationResult): object {
  if (result.type === 'get')
    return { ...result, entry: result.entry ? entryAsJson(result.entry) : null };
  if (result.type === 'scan')
    return { ...result, entries: result.entries.map((entry) => entryAsJson(entry)) };
  return result.type === 'txn' ? txnAsJson(result) : result;
}

function txnLines({ succeeded, revision, results }: TxnResult): string[] {
  const outcome = succeeded ? 'Succeeded' : 'A condition did not hold';
  return [
    `${outcome}, revision ${revision}`,
    ...results.flatMap(resultLines).map((line) => `  ${line}`),
  ];
}

function resultLines(result: OperationResult): string[] {
  switch (result.type) {
    case 'put':
      return ['put'];
    case 'get':
      return [`get: ${result.entry ? entryLine(result.entry, {}) : 'no such key'}`];
    case 'scan':
      return [
        `scan: ${counted(result.entries.length, 'key')}`,
        ...result.entries.map((entry) => `  ${entryLine(entry, {})}`),
      ];
    case 'delete':
      return [`delete: ${counted(result.deleted, 'key')}`];
    case 'txn':
      return txnLines(result);
  }
}
