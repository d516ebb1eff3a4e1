import { once } from 'node:events';

/** Those that steer a terminal, or reverse the text around them. */
const CONTROL = /[\p{Cc}\p{Bidi_Control}]/gu;

/** Shows control characters as escapes, so that stored text cannot steer a terminal. */
export function printable(text: string, { keep = '' } = {}): string {
  return text.replace(CONTROL, (character) =>
    keep.includes(character) ? character : escapeOf(character.charCodeAt(0)),
  );
}

export function escapeOf(code: number): string {
  return code > 0xff ? jsonEscapeOf(code) : `\\x${code.toString(16).padStart(2, '0')}`;
}

function jsonEscapeOf(code: number): string {
  return `\\u${code.toString(16).padStart(4, '0')}`;
}

/** JSON on one line, with the control characters that `JSON.stringify` lets through escaped too. */
export function jsonLine(value: unknown): string {
  return JSON.stringify(value).replace(CONTROL, (character) =>
    jsonEscapeOf(character.charCodeAt(0)),
  );
}

/** Waits for a slow reader, so that long output does not pile up in memory. */
export async function print(line: string): Promise<void> {
  if (!process.stdout.write(`${line}\n`)) await once(process.stdout, 'drain');
}

export interface OutputFlags {
  readonly json?: boolean | undefined;
}

/** Prints `data` for a script, or `text` for a person. */
export function show({ json }: OutputFlags, data: unknown, text: string): Promise<void> {
  return print(json ? jsonLine(data) : printable(text, { keep: '\n\t' }));
}

/** A remark for a person who is watching, which a script never sees. */
export function remark(text: string): void {
  if (process.stderr.isTTY) console.error(printable(text));
}

/** What whoever runs the command must know, even from a log, and that is not its result. */
export function warn(text: string): void {
  console.error(`keelson: ${printable(text)}`);
}

/** Text as one word of a command that is printed for the user to run. */
export function shellWord(text: string): string {
  const isPlain = /^[\w@%+=:,./-]+$/.test(text);
  if (isPlain || process.platform === 'win32') return isPlain ? text : `"${text}"`;
  return `'${text.replaceAll("'", "'\\''")}'`;
}

/** `1 key`, `2 keys`. */
export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** Names and values, one pair a line. */
export function facts(pairs: Readonly<Record<string, Cell>>): string {
  const width = Math.max(...Object.keys(pairs).map((name) => name.length));
  return Object.entries(pairs)
    .map(([name, value]) => `${name.padEnd(width)}  ${printable(String(value ?? '-'))}`)
    .join('\n');
}

export type Cell = string | number | undefined;

export function table(heading: readonly string[], rows: readonly (readonly Cell[])[]): string {
  const lines = [heading, ...rows].map((row) =>
    heading.map((_, column) => printable(String(row[column] ?? '-'))),
  );
  const widths = heading.map((_, column) =>
    lines.reduce((widest, line) => Math.max(widest, line[column]?.length ?? 0), 0),
  );
  const pad = (cell: string, column: number): string => cell.padEnd(widths[column] ?? 0);
  return lines.map((line) => line.map(pad).join('  ').trimEnd()).join('\n');
}
