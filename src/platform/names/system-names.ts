// The system's resolver (getaddrinfo) blocks a thread and cannot be cancelled, and libuv lets only
// two such calls run in a process. So two names that hang there would stop every lookup, the host's
// included. We first ask the hosts file and DNS ourselves, which takes no thread. The system's
// resolver still has the last word, but is asked only when it should not hang, one name at a time.

import dns from 'node:dns';
import { onAbort } from '../../base/wait.ts';
import { systemClock } from '../clock.ts';
import { searchDns } from './dns-search.ts';
import { NameCache } from './name-cache.ts';
import { type Addresses, type Names, toAddresses } from './names.ts';
import { readNameFacts } from './resolver-files.ts';
import { within } from './within.ts';

/** DNS that takes longer would hold a thread for as long. */
const PROMPT_MS = 400;
/** How long to wait for the system's resolver, when we have found addresses and when we have none. */
const SYSTEM_WAIT_MS = { found: 200, notFound: 2000 };
const MAX_QUEUED = 256;

const queued = new Map<string, Promise<Addresses | undefined>>();
let lastInQueue: Promise<unknown> = Promise.resolve();

export const systemNames: Names = new NameCache(resolve, systemClock);

async function resolve(name: string, signal: AbortSignal): Promise<Addresses> {
  const { listed, candidates, hasOtherSources } = await readNameFacts(name);
  const search = new AbortController();
  if (signal.aborted) search.abort();
  onAbort(signal, () => search.abort());
  const own = Promise.resolve(toAddresses(listed) ?? searchDns(name, candidates, search.signal));
  const waitMs = own.then(
    () => SYSTEM_WAIT_MS.found,
    () => SYSTEM_WAIT_MS.notFound,
  );
  const isPrompt = (await within(systemClock, PROMPT_MS, waitMs)) !== undefined;
  if (!isPrompt && !hasOtherSources) return own;

  const system = askSystem(name, search.signal);
  const bounded = waitMs.then((delayMs) => within(systemClock, delayMs, system));
  try {
    return (await Promise.race([system, bounded])) ?? (await own);
  } finally {
    search.abort();
  }
}

/** Undefined for any failure. */
function askSystem(name: string, signal: AbortSignal): Promise<Addresses | undefined> {
  const known = queued.get(name);
  if (known || queued.size >= MAX_QUEUED) return known ?? Promise.resolve(undefined);
  const answer = lastInQueue
    .then(() => (signal.aborted ? undefined : getAddressInfo(name)))
    .catch(() => undefined)
    .finally(() => queued.delete(name));
  queued.set(name, answer);
  lastInQueue = answer;
  return answer;
}

function getAddressInfo(name: string): Promise<Addresses | undefined> {
  return new Promise((found, failed) =>
    dns.lookup(name, { all: true }, (error, entries) =>
      error ? failed(error) : found(toAddresses(entries.map(({ address }) => address))),
    ),
  );
}
