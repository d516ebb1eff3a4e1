import { KeelsonError } from '../base/errors.ts';

/** Names one write across all its attempts, so that it applies once. */
export interface RequestId {
  /** Drawn at random by each client: 1 to 64 ASCII letters, digits, dashes or underscores. */
  readonly client: string;
  /** Rises with each write of that client, from 1. */
  readonly sequence: number;
  /** The client waits for no write with a lower sequence, so their results can be forgotten. */
  readonly oldestPending: number;
  /**
   * A log index that was applied somewhere before the first attempt was sent. No attempt can lie
   * at or before it, so it tells a new write from a retry whose result has been forgotten.
   * Where there are many groups, and so many logs, it is a time that a node has given instead.
   */
  readonly sinceIndex: number;
}

/** The `sinceIndex` of a write that is put straight into a log, once. No client can give it. */
export const NEVER_RETRIED = -1;

/** Release 0.1.0 has the same text, and no code of its own for it. */
const RESULT_LOST_TEXT = 'The write has been applied, but its result is no longer held';

export function resultLost(): KeelsonError {
  return new KeelsonError('OUTCOME_UNKNOWN', RESULT_LOST_TEXT);
}

/** Unlike any other unknown outcome, this one is the answer to every retry too. */
export function isResultLost({ code, message }: KeelsonError): boolean {
  return code === 'OUTCOME_UNKNOWN' && message === RESULT_LOST_TEXT;
}

const CLIENT_ID = /^[\w-]{1,64}$/;

/** For an id that came from outside this process. */
export function checkRequestId({ client, sequence, oldestPending, sinceIndex }: RequestId): void {
  const isCount = (number: number): boolean => Number.isSafeInteger(number) && number >= 0;
  const hasCounts = isCount(sequence) && isCount(oldestPending) && isCount(sinceIndex);
  if (CLIENT_ID.test(client) && hasCounts && oldestPending <= sequence) return;
  const rule = 'a client of 1 to 64 letters, digits, - or _, and whole numbers';
  throw new KeelsonError(
    'INVALID_REQUEST',
    `A request id must have ${rule}; its oldest pending sequence must not be above its own`,
  );
}
