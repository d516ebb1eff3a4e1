// Lays a file, variables and flags over the options that were given in code.

import { KeelsonError } from '../base/errors.ts';
import { typedPath } from '../platform/files/typed-path.ts';
import { SETTINGS, valueIn } from './catalog.ts';
import type { EngineOptions } from './schema.ts';
import { readOptions } from './settings.ts';
import type { Assignment } from './values.ts';
import { CONFIG_VARIABLE, readVariables } from './variables.ts';

export interface Layered {
  /** Complete: a node that is started with these reads no file and no variable. */
  readonly options: EngineOptions;
  /** Where each setting came from, by name, unless that was code. */
  readonly sources: ReadonlyMap<string, string>;
  /** `KEELSON_*` variables that are no setting. */
  readonly unknownVariables: readonly string[];
}

export interface Layers {
  readonly flags?: readonly Assignment[];
  /** Opens what a file named `-` stands for. Without this, it is a name like any other. */
  readonly standardInput?: () => AsyncIterable<Uint8Array>;
  /** The names of the options that this kind of node takes. By default, all. */
  readonly only?: readonly string[] | undefined;
}

export async function layerOptions(
  { configFile, environment = process.env, ...code }: EngineOptions,
  { flags = [], only, standardInput }: Layers = {},
): Promise<Layered> {
  const path = configFile ?? environment[CONFIG_VARIABLE];
  const piped = path === '-' ? standardInput?.() : undefined;
  const name = piped ? 'standard input' : path && typedPath(path, 'The configuration file');
  const file = name ? await (await import('./config-file.ts')).readConfigFile(name, piped) : [];
  const { assignments: variables, unknownVariables } = readVariables(environment);
  const options: Record<string, unknown> = { ...code, environment: {} };
  const sources = new Map<string, string>();
  // Within one source, a group that is switched off stays off, whatever is set inside it.
  const isOff = ({ setting, value }: Assignment): number =>
    Number(setting.kind === 'group' && value === false);
  const inOrder = [file, variables, flags].flatMap((layer) =>
    layer.toSorted((a, b) => isOff(a) - isOff(b)),
  );
  for (const { setting, value, source } of inOrder) {
    const path = setting.name.split('.');
    // A program that names its directory must never be pointed at another's data.
    if (setting.name === 'dataDir' && code.dataDir !== undefined) continue;
    if (only && !only.includes(path[0] ?? '')) continue;
    const isSwitch = setting.kind === 'group' && typeof value === 'boolean';
    update(options, path, (old) => (isSwitch ? (value ? old || {} : undefined) : value));
    sources.set(setting.name, source);
  }
  return { options, sources, unknownVariables };
}

/** The same options, with the file that each setting names replaced by what `change` makes of it. */
export async function withFiles(
  given: EngineOptions,
  change: (path: string) => Promise<string>,
): Promise<EngineOptions> {
  const options: Record<string, unknown> = { ...given };
  for (const setting of SETTINGS.filter(({ name }) => name.endsWith('File'))) {
    const path = valueIn(options, setting);
    if (typeof path !== 'string') continue;
    const changed = await change(path);
    update(options, setting.name.split('.'), () => changed);
  }
  return options;
}

/** Checks the options. A complaint says where each setting that it names came from. */
export function checkLayered(
  { options, sources }: Layered,
  hasStore = true,
): ReturnType<typeof readOptions> {
  try {
    return readOptions(options, hasStore);
  } catch (error) {
    if (!(error instanceof KeelsonError)) throw error;
    const words = new Set(error.message.match(/\w+(?:\.[a-z]\w*)*/gi));
    const blamed = [...sources].filter(([name]) => words.has(name)).map(([, source]) => source);
    if (blamed.length === 0) throw error;
    throw new KeelsonError(error.code, `${error.message}. See ${blamed.join(' and ')}`);
  }
}

/** Groups are copied on the way down, since they may be the caller's. */
function update(
  holder: Record<string, unknown>,
  [key = '', ...rest]: readonly string[],
  change: (old: unknown) => unknown,
): void {
  if (rest.length === 0) {
    holder[key] = change(holder[key]);
    return;
  }
  const group = { ...(holder[key] as object) };
  holder[key] = group;
  update(group, rest, change);
}
