// The parts of docs/cli.md and docs/configuration.md that follow from the code.
import type { Command, Option } from 'commander';
import { EXIT, EXIT_MEANINGS } from '../../src/cli/exit-codes.ts';
import { SERVER_DEFAULTS, shownDefault } from '../../src/cli/input/settings.ts';
import { argumentsOf, examplesOf } from '../../src/cli/output/help.ts';
import { buildProgram } from '../../src/cli/program.ts';
import { CODE_ONLY_OPTIONS, SETTINGS, type Setting } from '../../src/config/catalog.ts';
import { OPTION_DOCS } from '../../src/protocol/generated/option-docs.ts';

export const PAGES = ['docs/cli.md', 'docs/configuration.md'];

const PART = /(<!-- ([a-z -]+): written by `npm run reference` -->\n)[\s\S]*?(<!-- end -->)/g;

/** The page with each marked part written afresh. */
export async function refreshed(page: string): Promise<string> {
  const program = await buildProgram([]);
  const parts: Record<string, string> = {
    'shared options': optionTable(program.options.filter(({ long }) => long !== '--version')),
    'exit codes': table(
      ['Code', 'Meaning'],
      (Object.keys(EXIT) as (keyof typeof EXIT)[]).map((name) => [
        String(EXIT[name]),
        EXIT_MEANINGS[name],
      ]),
    ),
    commands: commandSections(program),
    settings: table(['Option and flag', 'Value', 'Default', 'Meaning'], SETTINGS.map(settingRow)),
    'code only': table(
      ['Option', 'Meaning'],
      CODE_ONLY_OPTIONS.map((name) => [code(name), OPTION_DOCS[name] ?? '']),
    ),
  };
  return page.replace(PART, (_whole, begin: string, name: string, end: string) => {
    if (parts[name] === undefined) throw new Error(`There is no part named ${name}`);
    return `${begin}\n${parts[name]}\n\n${end}`;
  });
}

function settingRow(setting: Setting): string[] {
  const { name, flag, kind, choices, description } = setting;
  const [general, server] = [shownDefault(setting), SERVER_DEFAULTS[name]];
  const fallback = server ? `${code(server)} for \`serve\`` : general && code(general);
  const value = kind === 'choice' ? choices.map(code).join(', ') : kind;
  return [`${code(name)}<br>${code(flag)}`, value, fallback ?? '', description];
}

function commandSections(program: Command): string {
  const sections = new Map<string, string[]>();
  for (const command of program.commands) {
    const heading = command.helpGroup().replace(/:$/, '');
    sections.set(heading, [...(sections.get(heading) ?? []), describeCommand(command)]);
  }
  return [...sections].flatMap(([heading, texts]) => [`## ${heading}`, ...texts]).join('\n\n');
}

function describeCommand(command: Command): string {
  const aliases = command.aliases().map(code).join(', ');
  const examples = examplesOf(command);
  return [
    `### ${code(usageOf(command))}`,
    `${sentence(command.description())}${aliases && ` Also ${aliases}.`}`,
    command.options.length > 0 && optionTable(command.options),
    command.commands.length > 0 &&
      table(['Command', 'Meaning'], command.commands.map(subcommandRow)),
    examples.length > 0 && `\`\`\`sh\n${examples.join('\n')}\n\`\`\``,
  ]
    .filter(Boolean)
    .join('\n\n');
}

function subcommandRow(command: Command): string[] {
  const options = command.options.map((option) => `${code(option.flags)}: ${meaningOf(option)}`);
  return [
    code(`${command.parent?.name()} ${usageOf(command)}`),
    [sentence(command.description()), ...options].join('<br>'),
  ];
}

function usageOf(command: Command): string {
  return `${command.name()} ${argumentsOf(command)}`.trim();
}

function optionTable(options: readonly Option[]): string {
  const shown = options.filter((option) => !option.hidden);
  return table(
    ['Option', 'Meaning'],
    shown.map((option) => [code(option.flags), sentence(meaningOf(option))]),
  );
}

function meaningOf(option: Option): string {
  const { description, argChoices, defaultValue, defaultValueDescription, envVar, mandatory } =
    option;
  const fallback = defaultValueDescription ?? (option.negate ? undefined : defaultValue);
  const notes = [
    argChoices?.map(code).join(', '),
    mandatory && 'required',
    fallback !== undefined && `default ${code(String(fallback))}`,
    envVar && `variable ${code(envVar)}`,
  ].filter(Boolean);
  return notes.length > 0 ? `${description} (${notes.join('; ')})` : description;
}

function sentence(text: string): string {
  return `${text.charAt(0).toUpperCase()}${text.slice(1)}${text.endsWith('.') ? '' : '.'}`;
}

function code(text: string): string {
  return `\`${text}\``;
}

function table(heading: readonly string[], rows: readonly (readonly string[])[]): string {
  return [heading, heading.map(() => '---'), ...rows]
    .map((cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`)
    .join('\n');
}
