// Readers for the values of flags and arguments.

import { type Command, InvalidArgumentError } from 'commander';
import { parseDuration } from '../../base/quantities.ts';
import { unquoted } from '../../base/typed-text.ts';

export function wholeNumber(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('Give a whole number above 0.');
  return exactNumber(text);
}

export function numberFromZero(text: string): number {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError('Give a whole number.');
  return exactNumber(text);
}

export function signedNumber(text: string): number {
  if (!/^[-+]?\d+$/.test(text))
    throw new InvalidArgumentError('Give a whole number, such as 10 or -3.');
  return exactNumber(text);
}

/** The bound is on the value, and not on the digits: after a restore, a revision has 16. */
function exactNumber(text: string): number {
  const number = Number(text);
  if (Number.isSafeInteger(number)) return number;
  throw new InvalidArgumentError(
    number > 0
      ? `It is too large: the most is ${Number.MAX_SAFE_INTEGER}.`
      : `It is too small: the least is ${Number.MIN_SAFE_INTEGER}.`,
  );
}

/** In milliseconds. The unit is needed: `--ttl 30` would be seconds to some and milliseconds to others. */
export function duration(text: string): number {
  const ms = parseDuration(unquoted(text));
  if (!ms) throw new InvalidArgumentError('Give a duration with its unit, such as 500ms or 30s.');
  return ms;
}

export function leaseId(text: string): string {
  if (!/^-?\d{1,19}$/.test(text))
    throw new InvalidArgumentError('Give the id that `lease grant` printed.');
  return text;
}

/** Has every choice of a command and of those under it, such as `--consistency EVENTUAL`, be read in any case. */
export function acceptAnyCase(command: Command): void {
  for (const each of [...command.options, ...command.registeredArguments]) {
    const { argChoices: choices, parseArg } = each;
    if (!choices || !parseArg) continue;
    const meant = (text: string): string =>
      choices.find((choice) => choice.toLowerCase() === unquoted(text).toLowerCase()) ?? text;
    each.argParser((text, earlier) => parseArg(meant(text), earlier));
  }
  for (const child of command.commands) acceptAnyCase(child);
}
