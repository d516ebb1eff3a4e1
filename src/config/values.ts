// The value of a setting, from text and back to it.
import { exactDuration, exactSize, parseDuration, parseSize } from '../base/quantities.ts';
import type { Kind, Setting } from './catalog.ts';
import { invalidConfig } from './schema.ts';

/** One setting as one source gives it. */
export interface Assignment {
  readonly setting: Setting;
  readonly value: unknown;
  /** A flag, a variable, or a file. */
  readonly source: string;
}

const EXPECTED: Record<Kind, string> = {
  boolean: 'true or false',
  group: 'true or false',
  number: 'a whole number',
  duration: 'a duration such as 500ms, 30s or 1h30m',
  size: 'a size such as 4096, 512KiB or 64MiB',
  choice: 'one of',
  text: 'text',
  path: 'a path',
  list: 'a list',
  pairs: 'pairs such as 1=10.0.0.1:2380,2=10.0.0.2:2380, each id once',
};

/** Reads what a source holds. The schema then judges the value. */
export function assign(setting: Setting, given: unknown, source: string): Assignment {
  const value = typeof given === 'string' ? fromText(setting, given.trim()) : given;
  if (value !== undefined) return { setting, value, source };
  const shown = setting.isSecret ? 'its value' : JSON.stringify(String(given).slice(0, 100));
  const expected = `${EXPECTED[setting.kind]} ${setting.choices.join(', ')}`.trim();
  throw invalidConfig(`${source}: ${shown} is not ${expected}`);
}

/** A value as a person would write it in a file. */
export function writtenForm({ kind }: Setting, value: unknown): unknown {
  if (typeof value !== 'number') return value;
  if (kind === 'duration') return exactDuration(value);
  return kind === 'size' ? exactSize(value) : value;
}

function fromText({ kind, choices }: Setting, text: string): unknown {
  const number = /^\d{1,15}$/.test(text) ? Number(text) : undefined;
  switch (kind) {
    case 'boolean':
    case 'group':
      if (/^(?:true|yes|on|1)$/i.test(text)) return true;
      return /^(?:false|no|off|0)$/i.test(text) ? false : undefined;
    case 'number':
      return number;
    case 'duration':
      return number ?? parseDuration(text);
    case 'size':
      return number ?? parseSize(text);
    case 'choice':
      return choices.includes(text) ? text : undefined;
    case 'text':
    case 'path':
      return text;
    case 'list':
      return itemsOf(text);
    case 'pairs':
      return pairsOf(text);
  }
}

function itemsOf(text: string): string[] {
  return text
    .split(',')
    .map((item) => item.trim())
    .filter((item) => item !== '');
}

function pairsOf(text: string): Record<string, string> | undefined {
  const pairs = new Map<string, string>();
  for (const item of itemsOf(text)) {
    const [, name, value] = /^([^=\s]+)\s*=\s*(.+)$/.exec(item) ?? [];
    if (name === undefined || value === undefined || pairs.has(name)) return undefined;
    pairs.set(name, value);
  }
  return Object.fromEntries(pairs);
}
