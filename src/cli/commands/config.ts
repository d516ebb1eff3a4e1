import { stringify } from 'smol-toml';
import { SETTINGS, type Setting, valueIn } from '../../config/catalog.ts';
import { checkLayered } from '../../config/layers.ts';
import { writtenForm } from '../../config/values.ts';
import { serverOptions } from '../input/settings.ts';
import { printable, warn } from '../output/terminal.ts';

const HIDDEN = '(hidden)';
const COMMENT_COLUMN = 44;

export interface Effective {
  readonly setting: Setting;
  readonly value: unknown;
  readonly source: string;
}

export async function printConfig(flags: Record<string, unknown>): Promise<void> {
  const layered = await serverOptions(flags);
  const settings = checkLayered(layered);
  const values = { ...settings, members: layered.options.members };
  const effective = SETTINGS.map((setting) => ({
    setting,
    value: shownValue(values, setting),
    source: layered.sources.get(setting.name) ?? 'default',
  }));
  for (const variable of layered.unknownVariables)
    warn(`${variable} is no setting, and is ignored`);
  console.log(describeConfig(effective, flags.json === true));
}

function shownValue(values: object, setting: Setting): unknown {
  const value = valueIn(values, setting);
  return setting.kind === 'list' && typeof value === 'string' ? [value] : value;
}

/** As TOML it is a file that `--config` reads back, but for the secrets. */
export function describeConfig(effective: readonly Effective[], asJson: boolean): string {
  const shown = effective.map((each) =>
    each.setting.isSecret && each.value !== undefined ? { ...each, value: HIDDEN } : each,
  );
  if (!asJson) return shown.flatMap((each) => tomlLine(each, shown)).join('\n');
  const entries = shown.map(({ setting, value, source }) => [
    setting.name,
    { value: setting.kind === 'group' ? Boolean(value) : (value ?? null), source },
  ]);
  return JSON.stringify(Object.fromEntries(entries));
}

function tomlLine({ setting, value, source }: Effective, all: readonly Effective[]): string[] {
  if (value === undefined) return [`# ${setting.name} is not set`];
  const isGroup = setting.kind === 'group';
  const isImplied = all.some(
    (each) => each.setting.name.startsWith(`${setting.name}.`) && each.value !== undefined,
  );
  if (isGroup && isImplied) return [];
  const line = `${setting.name} = ${tomlValue(isGroup ? Boolean(value) : writtenForm(setting, value))}`;
  return [source === 'default' ? line : `${line.padEnd(COMMENT_COLUMN)} # ${printable(source)}`];
}

function tomlValue(value: unknown): string {
  if (typeof value !== 'object' || Array.isArray(value))
    return stringify({ value }).slice('value = '.length).trim();
  return `{ ${stringify(value).trim().split('\n').join(', ')} }`;
}
