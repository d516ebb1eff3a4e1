import { KeelsonError, messageOf, toKeelsonError } from '../../base/errors.ts';
import { STATUS, toStatusError } from '../../rpc/grpc/status.ts';

/** What a handler knows of a request. */
export interface HttpCall {
  readonly query: URLSearchParams;
  /** `name` is in lower case. */
  header(name: string): string | undefined;
  /** Aborts when the caller has gone. */
  readonly signal: AbortSignal;
  /** The whole body. Fails with a `BodyTooLarge` past the server's limit. */
  body(): Promise<Buffer>;
  /**
   * The body as it arrives, for a request that is itself a stream. `unfinishedBytes` tells how much
   * the reader has of a message, or `undefined` between messages, when the caller may be quiet.
   */
  chunks(unfinishedBytes: () => number | undefined): AsyncIterable<Buffer>;
}

export interface HttpAnswer {
  /** 200 by default. */
  readonly status?: number;
  /** Plain text by default. */
  readonly type?: string;
  readonly headers?: Readonly<Record<string, string>>;
  /** A stream is read no faster than the caller reads. It should end when `signal` aborts. */
  readonly body: string | Uint8Array | AsyncIterable<string>;
}

export type HttpHandler = (call: HttpCall) => HttpAnswer | Promise<HttpAnswer>;

export interface HttpRoute {
  /** A `GET` route also answers `HEAD`. Stored data is for `POST` alone: the guard relies on that. */
  readonly method: 'GET' | 'POST';
  readonly handle: HttpHandler;
  /** It tells nothing private, so it answers under any host name and to any site. */
  readonly isPublic?: boolean;
}

/** By exact path. */
export type HttpRoutes = Map<string, HttpRoute>;

export class BodyTooLarge extends KeelsonError {
  constructor(maxBytes: number) {
    super('INVALID_REQUEST', `The body is larger than the limit of ${maxBytes} bytes`);
  }
}

export function json(value: unknown, status = 200): HttpAnswer {
  return { status, type: 'application/json', body: `${JSON.stringify(value)}\n` };
}

/** An empty body counts as `{}`. */
export async function readJson(call: HttpCall): Promise<unknown> {
  const text = (await call.body()).toString();
  try {
    return JSON.parse(text.trim() || '{}');
  } catch (error) {
    throw new KeelsonError('INVALID_REQUEST', `The body is not JSON: ${messageOf(error)}`);
  }
}

const HTTP_BY_STATUS: Readonly<Record<number, number>> = {
  [STATUS.CANCELLED]: 408,
  [STATUS.INVALID_ARGUMENT]: 400,
  [STATUS.DEADLINE_EXCEEDED]: 504,
  [STATUS.NOT_FOUND]: 404,
  [STATUS.ALREADY_EXISTS]: 409,
  [STATUS.PERMISSION_DENIED]: 403,
  [STATUS.RESOURCE_EXHAUSTED]: 429,
  [STATUS.FAILED_PRECONDITION]: 412,
  [STATUS.ABORTED]: 409,
  [STATUS.OUT_OF_RANGE]: 400,
  [STATUS.UNIMPLEMENTED]: 501,
  [STATUS.UNAVAILABLE]: 503,
  [STATUS.UNAUTHENTICATED]: 401,
};

export function httpStatusOf(thrown: unknown): number {
  if (thrown instanceof BodyTooLarge) return 413;
  return HTTP_BY_STATUS[toStatusError(thrown).status] ?? 500;
}

/** The answer to a handler that throws. */
export function failureAnswer(thrown: unknown): HttpAnswer {
  const { code, message } = toKeelsonError(thrown);
  return json({ code, message }, httpStatusOf(thrown));
}
