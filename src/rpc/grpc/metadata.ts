// The headers of a call that gRPC itself gives a meaning.
import { STATUS, StatusError } from './status.ts';

const TIMEOUT = /^\d{1,8}[HMSmun]$/;
const UNIT_MS = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 } as const;
const ENCODINGS = ['identity', 'gzip', 'deflate'];

/** Reads `grpc-timeout`. Throws a `StatusError`. */
export function timeoutMsOf(header: string | undefined): number {
  if (header === undefined) return Number.POSITIVE_INFINITY;
  if (!TIMEOUT.test(header))
    throw new StatusError(STATUS.INTERNAL, `malformed grpc-timeout: ${JSON.stringify(header)}`);
  return Number(header.slice(0, -1)) * UNIT_MS[header.at(-1) as keyof typeof UNIT_MS];
}

/** Reads `grpc-encoding`: whether the call's messages may be compressed. Throws a `StatusError`. */
export function allowsCompression(header: string | undefined): boolean {
  if (header === undefined || header === '' || header === 'identity') return false;
  if (ENCODINGS.includes(header)) return true;
  const problem = `The compression ${JSON.stringify(header)} is not supported; use gzip or deflate`;
  throw new StatusError(STATUS.UNIMPLEMENTED, problem, {
    'grpc-accept-encoding': ENCODINGS.join(),
  });
}
