import { isIP } from 'node:net';
import { setNewest } from '../../base/bounded-map.ts';
import { abortedError, onAbort } from '../../base/wait.ts';
import type { Clock, Timer } from '../clock.ts';
import { type Addresses, lookupError, type Names, type Resolve } from './names.ts';
import { within } from './within.ts';

/** How long a fresh answer is waited for when there is an old one. */
const FRESH_ANSWER_MS = 500;
const RECALL_REFRESH_MS = 1000;
/** A lookup outlives its last caller by more than the longest pause between two dials. */
const LINGER_MS = 1500;
/** A name can vanish while its host restarts. If it stays gone, its address may be another's. */
const FORGET_UNKNOWN_MS = 300_000;
const MAX_LOOKUPS = 256;
const MAX_REMEMBERED = 4096;

interface Lookup {
  readonly answer: Promise<Addresses>;
  readonly controller: AbortController;
  /** Each caller's signal, and the way to stop listening to it. */
  readonly callers: Map<AbortSignal, () => void>;
  linger: Timer | undefined;
}

interface Remembered {
  readonly addresses: Addresses;
  askedAtMs: number;
  unknownSinceMs?: number;
}

/** Keeps one lookup in flight for each name, and the last good answer. */
export class NameCache implements Names {
  readonly #resolve: Resolve;
  readonly #clock: Clock;
  readonly #lookups = new Map<string, Lookup>();
  readonly #remembered = new Map<string, Remembered>();

  constructor(resolve: Resolve, clock: Clock) {
    this.#resolve = resolve;
    this.#clock = clock;
  }

  async lookup(host: string, signal: AbortSignal): Promise<Addresses> {
    if (isIP(host) !== 0) return [host];
    const name = host.toLowerCase();
    const last = this.#remembered.get(name)?.addresses;
    const fresh = this.#ask(name, signal);
    if (!last) return fresh;
    return (await within(this.#clock, FRESH_ANSWER_MS, fresh).catch(() => undefined)) ?? last;
  }

  async recall(host: string, signal: AbortSignal): Promise<Addresses> {
    const name = host.toLowerCase();
    const last = this.#remembered.get(name);
    if (!last) return this.lookup(host, signal);
    if (this.#clock.monotonicMs() - last.askedAtMs >= RECALL_REFRESH_MS)
      this.#ask(name, signal).catch(() => {});
    return last.addresses;
  }

  async #ask(name: string, signal: AbortSignal): Promise<Addresses> {
    if (signal.aborted) throw abortedError(signal);
    const lookup = this.#lookups.get(name) ?? this.#begin(name);
    const { callers, controller } = lookup;
    const leave = (): void => {
      callers.delete(signal);
      // A query that waits for a silent server would keep the process alive.
      if (callers.size === 0)
        lookup.linger = this.#clock.after(LINGER_MS, () => controller.abort());
    };
    lookup.linger?.cancel();
    if (!callers.has(signal)) callers.set(signal, onAbort(signal, leave));
    return lookup.answer;
  }

  #begin(name: string): Lookup {
    if (this.#lookups.size >= MAX_LOOKUPS) throw lookupError('EAI_AGAIN', name);
    const controller = new AbortController();
    const answer = this.#find(name, controller.signal).finally(() => {
      this.#lookups.delete(name);
      lookup.linger?.cancel();
      for (const stopListening of lookup.callers.values()) stopListening();
    });
    const lookup: Lookup = { answer, controller, callers: new Map(), linger: undefined };
    this.#lookups.set(name, lookup);
    return lookup;
  }

  async #find(name: string, signal: AbortSignal): Promise<Addresses> {
    const [last, askedAtMs] = [this.#remembered.get(name), this.#clock.monotonicMs()];
    if (last) last.askedAtMs = askedAtMs;
    try {
      const addresses = await this.#resolve(name, signal);
      setNewest(this.#remembered, name, { addresses, askedAtMs }, MAX_REMEMBERED);
      return addresses;
    } catch (error) {
      if (last && (error as NodeJS.ErrnoException).code === 'ENOTFOUND') {
        last.unknownSinceMs ??= askedAtMs;
        if (askedAtMs - last.unknownSinceMs >= FORGET_UNKNOWN_MS) this.#remembered.delete(name);
      }
      throw error;
    }
  }
}
