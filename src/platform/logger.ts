/** Writes one record. Whatever came from outside goes in `fields`, so that it stays data. */
export type LogMethod = (fields: Record<string, unknown>, message: string) => void;

/** Where a node reports what it does. A pino logger fits, and so does `console`. */
export interface Logger {
  debug: LogMethod;
  info: LogMethod;
  warn: LogMethod;
  error: LogMethod;
}

const ignore: LogMethod = () => {};

export const silentLogger: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };

/** JSON lines on standard error. Whatever becomes of that, the node goes on. */
export async function stderrLogger(level: keyof Logger | 'silent'): Promise<Logger> {
  const [{ pino }, { writeToStandardError }] = await Promise.all([
    import('pino'),
    import('./standard-error.ts'),
  ]);
  const logger: Logger = pino<never>(
    { level, base: null, formatters: { level: (name) => ({ level: name }) } },
    { write: writeToStandardError },
  );
  return logger;
}
