// What a command reads from files, from standard input, and from the person at the terminal.
import { createReadStream } from 'node:fs';
import { type Readable, Writable } from 'node:stream';
import { messageOf } from '../../base/errors.ts';
import { readText } from '../../platform/files/text-file.ts';
import { usageError } from '../failures.ts';
import { printable, remark } from '../output/terminal.ts';

const MAX_PASSWORD_FILE_LENGTH = 4096;

export interface Input {
  readonly name: string;
  open(): Readable;
}

const taken = new WeakSet<Readable>();

/** A file, or standard input for `-`. */
export function inputOf(path = '-'): Input {
  if (path !== '-') return { name: path, open: () => createReadStream(path) };
  const open = (): Readable => {
    if (taken.has(process.stdin))
      throw usageError('Standard input is needed for two things; give one of them another way');
    taken.add(process.stdin);
    if (process.stdin.isTTY) remark('Reading from the terminal; end with Ctrl+D.');
    return process.stdin;
  };
  return { name: 'standard input', open };
}

export async function readAllText({ name, open }: Input, maxLength: number): Promise<string> {
  const chunks = open();
  try {
    return await readText(chunks, maxLength);
  } catch (error) {
    throw usageError(`Cannot read ${name}: ${messageOf(error)}`);
  }
}

export async function readAllBytes({ name, open }: Input, maxBytes: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of open()) {
    length += chunk.length;
    if (length > maxBytes)
      throw usageError(
        `More than ${maxBytes} bytes came from ${name}, which is more than any node accepts`,
      );
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** The first line. */
export async function readPassword(input: Input): Promise<string> {
  const [password] = (await readAllText(input, MAX_PASSWORD_FILE_LENGTH)).split('\n');
  if (!password) throw usageError(`There is no password in ${input.name}`);
  return password;
}

/** Asked for twice at a terminal, and otherwise read from standard input. */
export async function newPassword(user: string): Promise<string> {
  if (!process.stdin.isTTY) return readPassword(inputOf());
  const password = await ask(`New password for ${user}: `, { isSecret: true });
  if (password === '') throw usageError('The password is empty');
  if (password !== (await ask('Again: ', { isSecret: true })))
    throw usageError('The passwords differ');
  return password;
}

/** Goes on only with `--yes`, or a yes at the terminal. */
export async function confirm(warning: string, { yes }: { readonly yes?: boolean }): Promise<void> {
  if (yes) return;
  if (!process.stdin.isTTY) throw usageError(`${warning} Add --yes to go ahead`);
  if (!/^y(?:es)?$/i.test((await ask(`${warning} Go ahead? [y/N] `)).trim()))
    throw usageError('Nothing was changed');
}

export async function ask(question: string, { isSecret = false } = {}): Promise<string> {
  const { createInterface } = await import('node:readline');
  const nowhere = new Writable({ write: (_chunk, _encoding, done): void => done() });
  // For a secret, readline takes over the echo, and its own goes nowhere.
  const lines = createInterface({ input: process.stdin, output: nowhere, terminal: isSecret });
  process.stderr.write(printable(question));
  try {
    return await new Promise((resolve, reject) => {
      lines.once('line', resolve).once('close', () => reject(usageError('There was no answer')));
    });
  } finally {
    lines.close();
    if (isSecret) process.stderr.write('\n');
  }
}
