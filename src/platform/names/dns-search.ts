import { Resolver } from 'node:dns/promises';
import { onAbort } from '../../base/wait.ts';
import { systemClock } from '../clock.ts';
import { type Addresses, lookupError, toAddresses } from './names.ts';
import { within } from './within.ts';

/** For each server. The wait doubles for the second try. */
const QUERY_LIMITS = { timeout: 2000, tries: 2 };
/** Some servers and firewalls drop the questions for one family. */
const OTHER_FAMILY_MS = 500;
const DENIALS = ['ENOTFOUND', 'ENODATA', 'EBADNAME'];

/** Asks the system's name servers for each candidate in turn. It runs on the event loop, and takes no thread. */
export async function searchDns(
  name: string,
  candidates: readonly string[],
  signal: AbortSignal,
): Promise<Addresses> {
  // A new one reads the list of servers again, and has nothing cached.
  const resolver = new Resolver(QUERY_LIMITS);
  const stopListening = onAbort(signal, () => resolver.cancel());
  const failures: string[] = [];
  try {
    for (const candidate of candidates) {
      if (signal.aborted) throw lookupError('EAI_AGAIN', name);
      // When one domain is silent, the same name in a later domain may be another host.
      if (failures.includes('ETIMEOUT') && candidate !== name) continue;
      const found = await askBothFamilies(resolver, candidate, failures);
      if (found) return found;
    }
    const isDenied = failures.every((code) => DENIALS.includes(code));
    throw lookupError(isDenied ? 'ENOTFOUND' : 'EAI_AGAIN', name);
  } finally {
    stopListening();
    resolver.cancel();
  }
}

async function askBothFamilies(
  resolver: Resolver,
  name: string,
  failures: string[],
): Promise<Addresses | undefined> {
  const none = ({ code = '' }: NodeJS.ErrnoException): string[] => {
    failures.push(code);
    return [];
  };
  const queries = [resolver.resolve4(name).catch(none), resolver.resolve6(name).catch(none)];
  const [first, both] = [await Promise.race(queries), Promise.all(queries)];
  const answers = await (first.length > 0 ? within(systemClock, OTHER_FAMILY_MS, both) : both);
  return toAddresses(answers?.flat() ?? first);
}
