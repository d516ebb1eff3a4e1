import type { Caller } from '../../client/calls/caller.ts';
import type { Clock } from '../../platform/clock.ts';
import type { Service } from '../../protocol/service.ts';
import type { RpcCall } from '../../rpc/grpc/rpc-server.ts';

/** A token that is in use is renewed this often, by each node that sees it. */
export const RENEW_EVERY_MS = 60_000;
/** As in etcd, a token lasts for five minutes after its last use. */
export const LOGIN_TTL_MS = 5 * 60_000 + RENEW_EVERY_MS;
const MAX_REMEMBERED = 10_000;
const TOKEN = /^(\w{1,256})\.(\d{1,19})$/;

/** It names the lease of its login, so that any node can renew it. */
export function tokenFor(secret: string, lease: string): string {
  return `${secret}.${lease}`;
}

/** Reads the tokens of calls, and keeps the logins behind them alive. */
export class Tokens {
  readonly #caller: Caller;
  readonly #clock: Clock;
  readonly #service: Pick<Service, 'tokenFor'>;
  readonly #renewed = new Map<string, { readonly secret: string; readonly atMs: number }>();

  constructor(caller: Caller, clock: Clock, service: Pick<Service, 'tokenFor'>) {
    this.#caller = caller;
    this.#clock = clock;
    this.#service = service;
  }

  /** The store's token for a call. The store judges it, whatever it looks like. As in etcd, it goes before a certificate. */
  use(call: RpcCall): string | undefined {
    const token = call.header('token') || call.header('authorization');
    if (!token) return this.#ofCertificate(call);
    const atMs = this.#clock.monotonicMs();
    const known = this.#renewed.get(token);
    if (known && atMs - known.atMs < RENEW_EVERY_MS) return known.secret;

    const [, secret, lease] = TOKEN.exec(token.replace(/^Bearer /, '')) ?? [];
    if (secret === undefined || lease === undefined) return token;
    if (this.#renewed.size >= MAX_REMEMBERED) this.#renewed.clear();
    this.#renewed.set(token, { secret, atMs });
    // After a failure there are several more tries before the login runs out.
    this.#caller.call({ type: 'renewLease', lease }, {}, secret).catch(() => {});
    return secret;
  }

  /** A gRPC gateway shows its own certificate for whoever calls it, and marks such calls with this header. */
  #ofCertificate(call: RpcCall): string | undefined {
    const token = this.#service.tokenFor(call);
    return token && call.header('grpcgateway-accept') === undefined ? token : undefined;
  }
}
