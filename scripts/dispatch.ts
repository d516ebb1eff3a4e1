export interface Programs {
  /** As the user types it, such as `npm run bench`. */
  readonly command: string;
  /** What one of them is called, such as `benchmark`. */
  readonly kind: string;
  /** It holds `NAME.ts` for each name. */
  readonly folder: URL;
  /** A line on each, by name. */
  readonly summaries: Readonly<Record<string, string>>;
  /** The one that runs when no name is given. */
  readonly defaultName: string;
}

/** Runs the program that the first argument names, in this process, with the other arguments. */
export async function dispatch(programs: Programs): Promise<void> {
  const { kind, folder, summaries, defaultName } = programs;
  const first = process.argv[2];
  const isNamed = first !== undefined && !first.startsWith('-');
  const name = isNamed ? first : defaultName;
  if (name === 'list') {
    console.log(usage(programs));
  } else if (Object.hasOwn(summaries, name)) {
    // The default program goes on to add its own options to the help.
    if (first === '--help' || first === '-h') console.log(`${usage(programs)}\n`);
    if (isNamed) process.argv.splice(2, 1);
    await import(new URL(`${name}.ts`, folder).href);
  } else {
    console.error(`There is no ${kind} named "${name}".\n\n${usage(programs)}`);
    process.exitCode = 1;
  }
}

function usage({ command, summaries, defaultName }: Programs): string {
  const width = Math.max(...Object.keys(summaries).map((name) => name.length));
  return [
    `Usage: ${command} -- [NAME] [options]`,
    '',
    ...Object.entries(summaries).map(([name, summary]) => `  ${name.padEnd(width)}  ${summary}`),
    '',
    `Without a name, it runs ${defaultName}. For the options of one: ${command} -- NAME --help`,
  ].join('\n');
}
