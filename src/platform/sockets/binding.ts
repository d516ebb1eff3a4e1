// Binding an address of our own, which at boot or in a new pod may come up after the process does.

import { KeelsonError, messageOf } from '../../base/errors.ts';
import { TransientError } from '../../base/transient-error.ts';
import { sleep } from '../clock.ts';
import { lookupError, type Names } from '../names/names.ts';
import { systemNames } from '../names/system-names.ts';
import { within } from '../names/within.ts';
import type { Platform } from '../platform.ts';
import { socketPathOf } from './address.ts';

export const DEFAULT_LISTEN_TIMEOUT_MS = 30_000;
const RETRY_MS = 250;
/** The time that the last lookup gets, however little is left. */
const MIN_LOOKUP_MS = 3000;
const NOT_UP = ['ENOTFOUND', 'EAI_AGAIN', 'EADDRNOTAVAIL'];
/** The address itself is at fault, or the process's rights. Any other failure may pass. */
const LASTING = ['EACCES', 'EPERM', 'EINVAL', 'EAFNOSUPPORT', 'EBADF', 'ENOTSOCK', 'ENOTDIR'];

export interface BindSetup extends Pick<Platform, 'clock' | 'logger'> {
  /** How long to wait for the name to resolve and for the machine to have the address. */
  readonly waitMs: number;
  readonly names?: Names;
}

/** Binds the first address of `host` that this machine has. It fails as `bind` or the lookup did. */
export async function bindWhenUp<Bound>(
  host: string,
  { clock, logger, waitMs, names = systemNames }: BindSetup,
  bind: (ip: string) => Promise<Bound>,
): Promise<Bound> {
  const endMs = clock.monotonicMs() + waitMs;
  const done = new AbortController();
  const attempt = async (): Promise<Bound> => {
    const lookupMs = Math.max(endMs - clock.monotonicMs(), MIN_LOOKUP_MS);
    const addresses = await within(clock, lookupMs, names.lookup(host, done.signal));
    let failure: unknown = lookupError('EAI_AGAIN', host);
    for (const [at, ip] of (addresses ?? []).entries()) {
      try {
        return await bind(ip);
      } catch (error) {
        if (!isNotUp(error) && codeOf(error) !== 'EAFNOSUPPORT') throw error;
        if (at === 0 || isNotUp(error)) failure = error;
      }
    }
    throw failure;
  };
  try {
    for (let tries = 1; ; tries++) {
      try {
        return await attempt();
      } catch (error) {
        if (!isNotUp(error) || clock.monotonicMs() + RETRY_MS > endMs) throw error;
        if (tries === 1)
          logger.warn({ host, waitMs, error: messageOf(error) }, 'waiting for an address to be up');
      }
      await sleep(clock, RETRY_MS);
    }
  } finally {
    done.abort();
  }
}

export function bindError(address: string, cause: unknown): KeelsonError {
  const code = codeOf(cause);
  const isSocket = socketPathOf(address) !== undefined;
  const failure = (problem: string): string => `Cannot listen on ${address}: ${problem}`;
  const transient = (problem: string): KeelsonError =>
    new TransientError('INVALID_ADDRESS', failure(problem), { cause });
  if (code === 'EADDRINUSE') {
    const port = (cause as NodeJS.ErrnoException).syscall === 'bind' ? 'UDP port' : 'port';
    const problem = `the ${isSocket ? 'socket' : port} is already in use`;
    return new KeelsonError('ADDRESS_IN_USE', failure(problem), { cause });
  }
  if (code === 'EADDRNOTAVAIL') return transient('this machine has no such address');
  if (isSocket && code === 'EACCES')
    return transient('its directory is missing, or may not be written to');
  if (code !== '' && !LASTING.includes(code)) return transient(messageOf(cause));
  const isInherited = address.startsWith('fd:');
  const problem = isInherited ? 'no listening socket was passed under that number' : undefined;
  return new KeelsonError('INVALID_ADDRESS', failure(problem ?? messageOf(cause)), { cause });
}

function isNotUp(error: unknown): boolean {
  return NOT_UP.includes(codeOf(error));
}

function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException).code ?? '';
}
