import type { ByteString } from '../../base/byte-string.ts';
import { onAbort, type WaitOptions } from '../../base/wait.ts';
import { randomHex } from '../../platform/random.ts';
import { type Bytes, countArgument, invalidArgument } from '../arguments.ts';
import type { Scope } from '../calls/scope.ts';
import type { Condition } from '../keys/txn.ts';
import { checkOptions, waitOptions } from '../option-names.ts';
import { folderOf } from './folder.ts';
import { acquire, during, ignore } from './persist.ts';
import { entryIn, SessionKey } from './session-key.ts';
import { TicketLine } from './ticket-line.ts';

const TICKET_DIGITS = 32;

/** The options of `semaphore`. */
export interface SemaphoreOptions {
  /** How many may hold it at once. */
  readonly permits: number;
}

/** One of a semaphore's permits. It ends with the client's session. */
export class Permit implements AsyncDisposable {
  /** Whoever asked later has a higher one. */
  readonly token: number;
  /** A condition for `txn`, which holds only while this permit does. */
  readonly fence: Condition;
  readonly #ticket: SessionKey;

  /** @internal */
  constructor(ticket: SessionKey, token: number) {
    this.token = token;
    this.fence = ticket.fence(token);
    this.#ticket = ticket;
  }

  /** Aborts when it is released or lost. If the session is lost, that is before anyone else is given it. */
  get signal(): AbortSignal {
    return this.#ticket.signal;
  }

  /** Passes it to the next in line. Idempotent. */
  async release(options: WaitOptions = {}): Promise<void> {
    await this.#ticket.remove(waitOptions('permit.release', options));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }
}

/** Lets a number of holders in at once, in order of arrival. */
export class Semaphore {
  readonly #scope: () => Scope;
  readonly #folder: ByteString;
  readonly #permits: number;

  /** @internal */
  constructor(scope: () => Scope, name: Bytes, options: SemaphoreOptions) {
    this.#scope = scope;
    this.#folder = folderOf(scope(), 'semaphore', name);
    this.#permits = countArgument(
      'permits',
      checkOptions('semaphore', options ?? {}, { permits: true }).permits,
    );
    if (this.#permits === 0) throw invalidArgument('A semaphore needs the option permits');
  }

  /** Waits without limit unless `timeoutMs` is given. Fails with `ABORTED` if the wait is cut short. */
  async acquire(options: WaitOptions = {}): Promise<Permit> {
    return (await this.#acquire(true, waitOptions('semaphore.acquire', options))) as Permit;
  }

  /** Resolves to `undefined` if no permit is free. */
  async tryAcquire(options: WaitOptions = {}): Promise<Permit | undefined> {
    return this.#acquire(false, waitOptions('semaphore.tryAcquire', options));
  }

  #acquire(waits: boolean, options: WaitOptions): Promise<Permit | undefined> {
    const scope = this.#scope();
    return acquire(scope, options, {
      name: 'Getting a permit',
      waits,
      attempt: (signal) => this.#queue(scope, waits, signal),
      giveBack: (permit) => permit?.release(),
    });
  }

  async #queue(scope: Scope, waits: boolean, signal: AbortSignal): Promise<Permit | undefined> {
    const key = (this.#folder +
      randomHex(scope.context.platform.random, TICKET_DIGITS)) as ByteString;
    const ticket = await SessionKey.prepare(scope, key, String(this.#permits), signal);
    try {
      const { results } = await ticket.write({
        do: [{ txn: { if: [ticket.isAbsent], do: [ticket.put] } }, { get: ticket.key }],
      });
      const token = entryIn(results[1])?.createRevision as number;
      const isGranted = await during([signal, ticket.signal], (ended) => {
        const line = TicketLine.of(scope, this.#folder);
        return new Promise<boolean>((resolve, reject) => {
          // This goes on once it is held: a permit that cannot be watched is given up.
          const look = (): void => {
            const place = line.placeOf(key, token);
            if (line.failure) reject(line.failure);
            if (line.failure || place === 'gone') ticket.remove().catch(ignore);
            else if (place === 'front') resolve(true);
            else if (place === 'waiting' && !waits) resolve(false);
          };
          onAbort(ticket.signal, line.listen(look));
          onAbort(ended, () => reject(ended.reason));
          look();
        });
      });
      ticket.signal.throwIfAborted();
      if (isGranted) return new Permit(ticket, token);
      await ticket.remove();
      return undefined;
    } catch (error) {
      ticket.remove().catch(ignore);
      throw error;
    }
  }
}
