import type { ByteString } from '../platform/byte-string.ts';
import { KeelsonError, unreachable } from '../platform/errors.ts';
import type { Request } from './requests.ts';

export interface Limits {
  readonly maxKeyBytes: number;
  /** The keys and values of one request, added up. */
  readonly maxRequestBytes: number;
}

export const DEFAULT_LIMITS: Limits = { maxKeyBytes: 8 * 1024, maxRequestBytes: 1536 * 1024 };

/** The most that `maxRequestBytes` can be set to. Peers size their frames by it. */
export const REQUEST_BYTES_CEILING = 32 * 1024 * 1024;

export const MAX_KEYS_PER_READ = 10_000;

/** The keys and values of one response, added up. */
export const MAX_RESPONSE_BYTES = 64 * 1024 * 1024;

/** The keys and values of a request, added up. */
export function requestBytes(request: Request): number {
  switch (request.type) {
    case 'put':
      return request.key.length + request.value.length;
    case 'delete':
      return request.key.length;
    case 'compareAndSwap':
      return request.key.length + (request.expected?.length ?? 0) + request.value.length;
    case 'get':
      return request.keys.reduce((sum, key) => sum + key.length, 0);
    case 'status':
      return 0;
    default:
      return unreachable(request);
  }
}

/** The reason to refuse a request, if it has one. */
export function checkLimits(request: Request, limits: Limits): KeelsonError | undefined {
  const problem = keysProblem(request, limits) ?? sizeProblem(request, limits);
  return problem === undefined ? undefined : new KeelsonError('INVALID_REQUEST', problem);
}

function keysProblem(request: Request, limits: Limits): string | undefined {
  if (request.type === 'status') return undefined;
  if (request.type !== 'get') return keyProblem(request.key, limits);
  if (request.keys.length > MAX_KEYS_PER_READ) {
    return `The read asks for ${request.keys.length} keys; the limit is ${MAX_KEYS_PER_READ}`;
  }
  for (const key of request.keys) {
    const problem = keyProblem(key, limits);
    if (problem !== undefined) return problem;
  }
  return undefined;
}

function keyProblem(key: ByteString, { maxKeyBytes }: Limits): string | undefined {
  if (key.length === 0) return `The key is empty; a key has 1 to ${maxKeyBytes} bytes`;
  if (key.length <= maxKeyBytes) return undefined;
  return `The key has ${key.length} bytes; the limit is ${maxKeyBytes} (maxKeyBytes)`;
}

function sizeProblem(request: Request, { maxRequestBytes }: Limits): string | undefined {
  const bytes = requestBytes(request);
  if (bytes <= maxRequestBytes) return undefined;
  return `The request has ${bytes} bytes; the limit is ${maxRequestBytes} (maxRequestBytes)`;
}
