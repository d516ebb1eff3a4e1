import { messageOf } from '../base/errors.ts';
import { warnOnce } from './warnings.ts';

/** Writes one record. Whatever came from outside goes in `fields`, so that it stays data. */
export type LogMethod = (fields: Record<string, unknown>, message: string) => void;

/** Where a node reports what it does. A pino logger fits, and so does `console`. */
export interface Logger {
  /** Detail that helps to find a fault. */
  debug: LogMethod;
  /** Events of normal operation, such as an election. */
  info: LogMethod;
  /** Trouble that the node works around. */
  warn: LogMethod;
  /** Failures that need an operator. */
  error: LogMethod;
}

const ignore: LogMethod = () => {};

export const silentLogger: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };

/** A user's logger, whose failure loses a record and does not stop the node. */
export function guardedLogger(logger: Logger): Logger {
  const at =
    (level: keyof Logger): LogMethod =>
    (fields, message) => {
      try {
        logger[level](fields, message);
      } catch (error) {
        const describe = (): string =>
          `The logger threw, and a record is lost: ${messageOf(error)}`;
        warnOnce('KEELSON_LOGGER_FAILED', 'logger', describe);
      }
    };
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}

const LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const;

/** JSON lines on standard error. Whatever becomes of that, the node goes on. */
export async function stderrLogger(least: keyof Logger | 'silent'): Promise<Logger> {
  const { writeToStandardError } = await import('./standard-error.ts');
  const at = (level: keyof Logger): LogMethod =>
    LEVELS.indexOf(level) < LEVELS.indexOf(least)
      ? ignore
      : (fields, msg) =>
          writeToStandardError(
            `${JSON.stringify({ level, time: Date.now(), ...fields, msg }, withBigInts)}\n`,
          );
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}

function withBigInts(_name: string, value: unknown): unknown {
  return typeof value === 'bigint' ? String(value) : value;
}
