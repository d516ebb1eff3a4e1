// A node's settings on the command line. Loading this loads the schema, so only `serve` and `config` do.
import { type Command, Option } from 'commander';
import { type Kind, SETTINGS, type Setting } from '../../config/catalog.ts';
import { type Layered, layerOptions } from '../../config/layers.ts';
import type { EngineOptions } from '../../config/schema.ts';
import { type Assignment, assign, writtenForm } from '../../config/values.ts';
import { inheritedSockets } from '../../platform/sockets/inherited-sockets.ts';
import { DEFAULT_CLIENT_ADDRESS } from '../connection.ts';
import { inputOf } from './input.ts';

const DEFAULT_PEER_ADDRESS = '127.0.0.1:2380';

/** Where the defaults of a server differ from those of an embedded node. */
export const SERVER_DEFAULTS: Readonly<Record<string, string>> = {
  dataDir: './keelson-data',
  listenClient: DEFAULT_CLIENT_ADDRESS,
  listenPeer: DEFAULT_PEER_ADDRESS,
  logLevel: 'info',
};

const PLACEHOLDERS: Record<Kind, string> = {
  boolean: '[boolean]',
  group: '[boolean]',
  number: '<number>',
  duration: '<duration>',
  size: '<size>',
  choice: '<name>',
  text: '<text>',
  path: '<path>',
  list: '<a,b,...>',
  pairs: '<id=address,...>',
};

/** Undefined where there is none, or where it depends on the machine and the description says so. */
export function shownDefault(setting: Setting): string | undefined {
  const value = /\bby default\b/i.test(setting.description) ? undefined : setting.defaultValue;
  return value === undefined || value === '' ? undefined : String(writtenForm(setting, value));
}

export function addSettingFlags(command: Command): void {
  command.option(
    '--config <file>',
    'A TOML file of settings, or - for standard input. (env: KEELSON_CONFIG)',
  );
  for (const setting of SETTINGS) {
    const { name, flag, kind, choices } = setting;
    const fallback = SERVER_DEFAULTS[name] ?? shownDefault(setting);
    const notes = [choices.join(' | '), fallback && `default: ${fallback}`].filter(Boolean);
    const help = `${setting.description}${notes.length > 0 ? ` (${notes.join('; ')})` : ''}`;
    const option = new Option(`${flag} ${PLACEHOLDERS[kind]}`, help);
    if (kind === 'list' || kind === 'pairs')
      option.argParser((text, earlier?: string) => (earlier ? `${earlier},${text}` : text));
    command.addOption(option);
    if (kind === 'boolean' || kind === 'group')
      command.addOption(new Option(`--no-${flag.slice(2)}`).hideHelp());
  }
}

/** Reads one flag of another command as `serve` would. The schema judges it later. */
export function settingFromFlag<Name extends keyof EngineOptions>(
  name: Name,
  text: string | undefined,
): EngineOptions[Name] {
  const setting = SETTINGS.find((each) => each.name === name) as Setting;
  return (
    text === undefined ? undefined : assign(setting, text, setting.flag).value
  ) as EngineOptions[Name];
}

/** A server's options: its defaults, under its file, variables, flags and inherited sockets. */
export async function serverOptions(given: Record<string, unknown>): Promise<Layered> {
  const inherited = inheritedSockets(process.env, process.pid);
  const sockets: Record<string, string[]> = {
    listenClient: inherited.client,
    listenPeer: inherited.peer,
  };
  const flags = SETTINGS.flatMap((setting): Assignment[] => {
    if (sockets[setting.name]?.length)
      return [assign(setting, sockets[setting.name], 'LISTEN_FDS')];
    const value = given[new Option(setting.flag).attributeName()];
    return value === undefined ? [] : [assign(setting, value, setting.flag)];
  });
  const layered = await layerOptions(
    { configFile: given.config as string | undefined },
    { flags, standardInput: inputOf('-').open },
  );
  const { listenPeer, ...defaults } = SERVER_DEFAULTS;
  // A founder listens at its own address among the members.
  const peer = layered.options.members ? {} : { listenPeer };
  return { ...layered, options: { ...defaults, ...peer, ...layered.options } };
}
