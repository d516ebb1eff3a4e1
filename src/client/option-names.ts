import type { EventOptions } from '../base/event-stream.ts';
import { likeliestName } from '../base/nearest-name.ts';
import type { WaitOptions } from '../base/wait.ts';
import { warnOnce } from '../platform/warnings.ts';

/** The compiler refuses such a table until it names every option of the type, and no other. */
export type OptionNames<Options> = { readonly [Name in keyof Options]-?: true };

export const WAIT_OPTIONS: OptionNames<WaitOptions> = { signal: true, timeoutMs: true };
export const EVENT_OPTIONS: OptionNames<EventOptions> = {
  signal: true,
  bufferEvents: true,
  bufferBytes: true,
};

const MAX_SHOWN_CHARACTERS = 100;

/**
 * Warns of each option that `call` does not have, and returns the options. Every public call does
 * this, so one that is built on another passes on only the options that the other has.
 */
export function checkOptions<Options>(
  call: string,
  options: Options,
  known: OptionNames<Options>,
): Options {
  if (typeof options !== 'object') warnOfKind(call, `a ${typeof options}`, known);
  else
    for (const name in options)
      if (known[name as keyof Options] !== true) warnOfName(call, options, name, known);
  return options;
}

/** For a call whose only options are `signal` and `timeoutMs`. */
export function waitOptions(call: string, options: WaitOptions): WaitOptions {
  return checkOptions(call, options, WAIT_OPTIONS);
}

function suggestion(name: string, names: readonly string[]): string {
  const likeliest = likeliestName(name, names);
  return `${likeliest ? `Did you mean ${likeliest}? ` : ''}It takes ${names.join(', ')}.`;
}

function warnOfName(call: string, options: object | null, name: string, known: object): void {
  if (options instanceof AbortSignal) warnOfKind(call, 'an AbortSignal', known);
  else if (options && Object.hasOwn(options, name)) {
    const shown = name.slice(0, MAX_SHOWN_CHARACTERS);
    warnOnce('KEELSON_UNKNOWN_OPTION', `${call} ${shown}`, () => {
      const advice = suggestion(shown, Object.keys(known));
      return `${call}() has no option ${JSON.stringify(shown)}, and ignores it. ${advice}`;
    });
  }
}

function warnOfKind(call: string, kind: string, known: object): void {
  warnOnce('KEELSON_UNKNOWN_OPTION', `${call}(${kind})`, () => {
    const names = Object.keys(known).join(', ');
    return `${call}() was given ${kind} for its options, and ignores it. It takes { ${names} }.`;
  });
}
