const CONTROL = /\p{Cc}/gu;

/** Shows control characters as escapes, so that stored text cannot steer a terminal. */
export function printable(text: string, { keep = '' } = {}): string {
  return text.replace(CONTROL, (character) =>
    keep.includes(character)
      ? character
      : `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
}

export type Cell = string | number | undefined;

export function table(heading: readonly string[], rows: readonly (readonly Cell[])[]): string {
  const lines = [heading, ...rows].map((row) =>
    heading.map((_, column) => printable(String(row[column] ?? '-'))),
  );
  const widths = heading.map((_, column) =>
    Math.max(...lines.map((line) => line[column]?.length ?? 0)),
  );
  const pad = (cell: string, column: number): string => cell.padEnd(widths[column] ?? 0);
  return lines.map((line) => line.map(pad).join('  ').trimEnd()).join('\n');
}
