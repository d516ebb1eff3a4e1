import { randomHex } from '../../platform/random.ts';
import { throttledWarning } from '../../platform/throttled-warning.ts';
import { MAX_NAME_LENGTH } from '../../protocol/limits.ts';
import type { Certified } from '../../protocol/service.ts';
import { certificateLogin } from '../state/access.ts';
import type { ServingContext } from './context.ts';
import { loginOf } from './passwords.ts';

const SECRET_DIGITS = 48;

/**
 * Lets the name in a client's certificate stand for a user. Its token is a secret that never leaves
 * this process, and then the name. So whatever token a client sends, no node vouches for a user on its word.
 */
export class CertificateLogins {
  readonly #context: ServingContext;
  readonly #warn: (fields: Record<string, unknown>) => void;
  #secret: { readonly text: string; readonly hash: string } | undefined;

  constructor(context: ServingContext) {
    this.#context = context;
    this.#warn = throttledWarning(
      context.logger,
      "a client's certificate is not taken as its login; that needs clientCertAuth, and version 2 of the cluster",
      context.clock,
    );
  }

  /** See `Service.tokenFor`. */
  tokenFor(call: Certified): string | undefined {
    const { group, options, random, store } = this.#context;
    const { isEnabled, trustsCertificates } = store.state.access;
    const name = isEnabled && options.clientCertAuth !== false ? call.certificateName : undefined;
    if (!name || name.length > MAX_NAME_LENGTH) return undefined;
    if (group.appliedVersion < 2 || !(options.clientCertAuth ?? trustsCertificates))
      return void this.#warn({ name });
    if (!this.#secret) {
      const text = randomHex(random, SECRET_DIGITS);
      this.#secret = { text, hash: loginOf(text) };
    }
    return this.#secret.text + name;
  }

  /** Hashes are compared, so the time that it takes tells nothing of the secret. */
  loginOf(token: string): string | undefined {
    const isOurs = this.#secret && loginOf(token.slice(0, SECRET_DIGITS)) === this.#secret.hash;
    return isOurs ? certificateLogin(token.slice(SECRET_DIGITS)) : undefined;
  }
}
