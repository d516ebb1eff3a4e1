import { type Command, Help, type HelpConfiguration } from 'commander';

const MAX_TERM_WIDTH = 30;

const examples = new WeakMap<Command, readonly string[]>();

/** Shows command lines under a command's help, and on the reference page. */
export function withExamples(command: Command, ...lines: string[]): Command {
  examples.set(command, lines);
  return command.addHelpText(
    'after',
    `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`,
  );
}

export function examplesOf(command: Command): readonly string[] {
  return examples.get(command) ?? [];
}

export function argumentsOf(command: Command): string {
  return command.usage().replace('[options]', '').trim();
}

/** A long flag gets a line of its own, and so does not push every description off the screen. */
export const HELP_LAYOUT: HelpConfiguration = {
  padWidth: (command, helper) =>
    Math.min(MAX_TERM_WIDTH, Help.prototype.padWidth.call(helper, command, helper)),
  formatItem(term, width, description, helper) {
    const format = (shown: string): string =>
      Help.prototype.formatItem.call(helper, shown, width, description, helper);
    return term.length > width && description ? `  ${term}\n${format('')}` : format(term);
  },
  subcommandTerm: (command) =>
    command.parent?.parent ? `${command.name()} ${argumentsOf(command)}`.trim() : command.name(),
};
