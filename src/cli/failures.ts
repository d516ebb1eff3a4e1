import { type ErrorCode, KeelsonError, messageOf } from '../base/errors.ts';
import { TransientError } from '../base/transient-error.ts';
import { EXIT } from './exit-codes.ts';
import { printable } from './output/terminal.ts';

type Outcome = keyof typeof EXIT;

/** A failure that the command itself finds. */
export class CommandFailure extends Error {
  readonly outcome: Outcome;

  constructor(outcome: Outcome, message: string) {
    super(message);
    this.outcome = outcome;
  }
}

export function usageError(problem: string): CommandFailure {
  return new CommandFailure('usage', problem);
}

const HANDLING: Partial<Record<ErrorCode, readonly [Outcome, advice?: string]>> = {
  INVALID_CONFIG: ['usage'],
  INVALID_ADDRESS: ['usage'],
  INVALID_REQUEST: ['usage'],
  KEY_NOT_FOUND: ['notFound'],
  UNKNOWN_LEASE: ['notFound'],
  UNKNOWN_MEMBER: ['notFound', '`keelson members` lists them'],
  UNKNOWN_USER: ['notFound'],
  UNKNOWN_ROLE: ['notFound', '`keelson roles` lists them'],
  LOCK_LOST: ['unmet'],
  CONNECTION_TIMEOUT: ['unavailable', 'Check that a node runs there, and whether it needs TLS'],
  CLUSTER_UNAVAILABLE: ['unavailable', 'Check that a majority of the voters is up'],
  LEADER_CHANGED: ['unavailable', 'Try again'],
  NOT_LEADER: ['unavailable', "Give the leader's address in --endpoints"],
  RATE_LIMITED: ['unavailable', 'Try again later'],
  OUTCOME_UNKNOWN: [
    'unknown',
    'It may still take effect, so repeat it only if doing it twice is harmless',
  ],
  WRONG_PASSWORD: ['denied'],
  PERMISSION_DENIED: ['denied', 'Give a --user that may do this'],
  ADDRESS_IN_USE: ['failed', 'Stop what is using it, or choose another address'],
  DIRECTORY_IN_USE: ['failed', 'Stop that node first, or give another --data-dir'],
  QUOTA_EXCEEDED: ['failed', 'Delete keys, or raise --quota-bytes on the nodes'],
  CORRUPT_ALARM: ['failed'],
};

/** Prints one line that says what went wrong and what to do, and returns the exit code. */
export function reportFailure(error: unknown): number {
  const code = error instanceof KeelsonError ? error.code : undefined;
  const [outcome, advice] = handlingOf(error);
  const sentences = [messageOf(error), advice].filter(Boolean).join('. ');
  console.error(`keelson: ${printable(sentences)}${code ? ` (${code})` : ''}`);
  return EXIT[outcome];
}

function handlingOf(error: unknown): readonly [Outcome, advice?: string] {
  if (error instanceof CommandFailure) return [error.outcome];
  // A supervisor is told not to restart after a usage error.
  if (error instanceof TransientError) return ['failed'];
  return (error instanceof KeelsonError && HANDLING[error.code]) || ['failed'];
}
