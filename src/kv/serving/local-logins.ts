import { KeelsonError } from '../../base/errors.ts';
import { MAX_NAME_LENGTH, MAX_PASSWORD_LENGTH } from '../../protocol/limits.ts';
import { credentialsIn } from '../../protocol/password-token.ts';
import type { Request } from '../../protocol/requests.ts';
import type { Store } from '../store.ts';
import type { VerifiedUser } from './context.ts';
import { loginOf, type Passwords, passwordHashOf } from './passwords.ts';

const MAX_REMEMBERED = 1024;
/** In base64, of characters of up to three bytes. */
const MAX_TOKEN_LENGTH = 4 * (MAX_NAME_LENGTH + MAX_PASSWORD_LENGTH) + 16;

/**
 * Checks tokens that carry a password, against this node's copy of the users. That copy may be out
 * of date, so such a token allows only what an operator needs while there is no quorum.
 */
export class LocalLogins {
  readonly #store: Store;
  readonly #passwords: Passwords;
  /** By the hash of a token: the stored hash that its password matched. It spares scrypt. */
  readonly #verified = new Map<string, string | undefined>();

  constructor(store: Store, passwords: Passwords) {
    this.#store = store;
    this.#passwords = passwords;
  }

  /** Gives the user, if the password is right and the request is one of those allowed. */
  async verify(token: string, request: Request): Promise<VerifiedUser> {
    if (request.type !== 'status' && request.type !== 'backup') {
      const rule = 'A login without a quorum can only ask for the status or for a backup';
      throw new KeelsonError('PERMISSION_DENIED', `${rule}; log in again`);
    }
    if (token.length > MAX_TOKEN_LENGTH)
      throw new KeelsonError('INVALID_REQUEST', 'The user name or the password is too long');
    const { user, password } = credentialsIn(token);
    const [key, hash] = [loginOf(token), passwordHashOf(this.#store.state.access, user)];
    const isKnownRight = hash !== undefined && this.#verified.get(key) === hash;
    await this.#passwords.verify(user, password, hash, isKnownRight);
    if (this.#verified.size >= MAX_REMEMBERED) this.#verified.clear();
    this.#verified.set(key, hash);
    return { name: user, passwordHash: hash };
  }
}
