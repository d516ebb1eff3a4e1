import type { Calls, Input, Output } from '../src/api/console/messages.ts';
import type { ErrorCode } from '../src/base/errors.ts';

export type * from '../src/api/console/messages.ts';

/** Longer than any deadline of the server's. */
const TIMEOUT_MS = 15_000;

export class Failure extends Error {
  readonly code: ErrorCode | 'OFFLINE';

  constructor(code: Failure['code'], message: string) {
    super(message);
    this.code = code;
  }
}

export type Call = <Name extends keyof Calls>(
  name: Name,
  input: Input<Name>,
  signal?: AbortSignal,
) => Promise<Output<Name>>;

/** The server's calls, made with the token of a login. Each fails with a `Failure`. */
export function callsWith(token: string | undefined): Call {
  return async (name, input, signal) => {
    const deadline = AbortSignal.timeout(TIMEOUT_MS);
    try {
      const response = await fetch(`api/${name}`, {
        method: 'POST',
        headers: token === undefined ? {} : { 'keelson-token': token },
        body: JSON.stringify(input),
        signal: signal ? AbortSignal.any([signal, deadline]) : deadline,
      });
      const answer = await response.json();
      if (response.ok) return answer;
      throw new Failure(answer.code, answer.message);
    } catch (error) {
      throw error instanceof Failure ? error : new Failure('OFFLINE', 'The server does not answer');
    }
  };
}
