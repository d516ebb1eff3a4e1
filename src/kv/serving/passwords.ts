import { createHash, timingSafeEqual } from 'node:crypto';
import { setNewest } from '../../base/bounded-map.ts';
import { KeelsonError } from '../../base/errors.ts';
import { type MatchesBcrypt, systemBcrypt } from '../../platform/bcrypt.ts';
import type { Platform } from '../../platform/platform.ts';
import { randomHex } from '../../platform/random.ts';
import type { DeriveKey } from '../../platform/scrypt.ts';
import { isBcryptHash } from '../../protocol/bcrypt-hash.ts';
import { userNamed, wrongPassword } from '../commands/access.ts';
import type { Access } from '../state/access.ts';

/** scrypt's N. It is stored with each hash, so a later release can raise it. */
const COST = 2 ** 15;
const MAX_WAITING = 256;
const FREE_FAILURES = 5;
const PENALTY_MS = { first: 1000, max: 60_000 };
const MAX_REMEMBERED = 10_000;

/** What the log holds of a token. It does not let its reader log in. */
export function loginOf(token: string): string {
  return createHash('sha256').update(token).digest('base64url');
}

export function passwordHashOf(access: Access, user: string): string | undefined {
  if (!access.awaitsRootPassword) return userNamed(access, user).passwordHash;
  throw new KeelsonError(
    'CLUSTER_UNAVAILABLE',
    'The new cluster has not set the password of root yet; try again shortly',
  );
}

/** Hashes passwords on one thread, which leaves the others to the disk, and slows down guessing. */
export class Passwords {
  readonly #platform: Platform;
  readonly #deriveKey: DeriveKey;
  readonly #matchesBcrypt: MatchesBcrypt;
  /** By user, the least recent first. */
  readonly #failures = new Map<
    string,
    { readonly count: number; readonly barredUntilMs: number }
  >();
  #queue: Promise<unknown> = Promise.resolve();
  #waiting = 0;

  constructor(platform: Platform, deriveKey: DeriveKey, matchesBcrypt = systemBcrypt) {
    this.#platform = platform;
    this.#deriveKey = deriveKey;
    this.#matchesBcrypt = matchesBcrypt;
  }

  hash(password: string): Promise<string> {
    const salt = randomHex(this.#platform.random, 32);
    return this.#inTurn(
      async () =>
        `scrypt$${COST}$${salt}$${(await this.#deriveKey(password, salt, COST)).toString('hex')}`,
    );
  }

  /**
   * Fails with `WRONG_PASSWORD`, or after several of those with `RATE_LIMITED`. A password that is
   * known to be right is spared the hashing and nothing else, or a guess could be told by its answer.
   */
  verify(
    user: string,
    password: string,
    hash: string | undefined,
    isKnownRight = false,
  ): Promise<void> {
    return this.#inTurn(async () => {
      const { clock } = this.#platform;
      const { count = 0, barredUntilMs = 0 } = this.#failures.get(user) ?? {};
      const waitMs = Math.ceil(barredUntilMs - clock.monotonicMs());
      if (waitMs > 0)
        throw new KeelsonError(
          'RATE_LIMITED',
          `Too many logins have failed; try again in ${waitMs} ms`,
        );
      if (isKnownRight) return;
      const isRight = hash !== undefined && (await this.#matches(password, hash));
      this.#failures.delete(user);
      if (isRight) return;

      const excess = count + 1 - FREE_FAILURES;
      const penaltyMs = excess < 0 ? 0 : Math.min(PENALTY_MS.max, PENALTY_MS.first * 2 ** excess);
      const failures = { count: count + 1, barredUntilMs: clock.monotonicMs() + penaltyMs };
      setNewest(this.#failures, user, failures, MAX_REMEMBERED);
      throw wrongPassword(user);
    });
  }

  async #matches(password: string, hash: string): Promise<boolean> {
    if (isBcryptHash(hash)) return this.#matchesBcrypt(password, hash);
    // scrypt pads with zeros, so it cannot tell this one from the password without them.
    if (password.endsWith('\0')) return false;
    const [, cost, salt = '', key = ''] = hash.split('$');
    const derived = await this.#deriveKey(password, salt, Number(cost));
    return timingSafeEqual(derived, Buffer.from(key, 'hex'));
  }

  async #inTurn<Value>(work: () => Promise<Value>): Promise<Value> {
    if (this.#waiting >= MAX_WAITING)
      throw new KeelsonError('RATE_LIMITED', `${MAX_WAITING} passwords are waiting to be checked`);
    this.#waiting++;
    const done = this.#queue.then(work).finally(() => this.#waiting--);
    this.#queue = done.catch(() => {});
    return done;
  }
}
