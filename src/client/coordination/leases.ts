import { toText } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import type { WaitOptions } from '../../base/wait.ts';
import { NO_LEASE, type Request, type ResponseTo } from '../../protocol/requests.ts';
import { countArgument, leaseArgument } from '../arguments.ts';
import { isOfOtherHistory, leaseOfOtherHistory } from '../calls/histories.ts';
import type { Scope } from '../calls/scope.ts';
import { checkOptions, WAIT_OPTIONS, waitOptions } from '../option-names.ts';

/** What `lease.status` resolves to. */
export interface LeaseStatus {
  /** How long it lasts after each renewal. */
  readonly ttlMs: number;
  /** As the answering node counts it. */
  readonly remainingMs: number;
  /** The keys on it, as text. */
  readonly keys: readonly string[];
  /** For a session, the `sessionLabel` of its client. */
  readonly label?: string | undefined;
}

/** A deadline that many keys can share. Nothing renews it but `keepAlive`. */
export class Lease implements AsyncDisposable {
  /** A 64-bit number, in decimal. */
  readonly id: string;
  readonly #scope: Scope;

  /** @internal */
  constructor(scope: Scope, id: string) {
    this.id = id;
    this.#scope = scope;
    scope.context.channel.histories?.bind(this);
  }

  /** Gives it its whole TTL again, once. Fails with `UNKNOWN_LEASE` if it has ended. */
  async keepAlive(options: WaitOptions = {}): Promise<void> {
    await this.#call(
      { type: 'renewLease', lease: this.id },
      waitOptions('lease.keepAlive', options),
    );
  }

  /** Undefined if it has ended. */
  async status(options: WaitOptions = {}): Promise<LeaseStatus | undefined> {
    const answer = await this.#call(
      { type: 'inspectLease', lease: this.id, wantsKeys: true },
      waitOptions('lease.status', options),
    ).catch(unlessUnknown);
    return (
      answer && {
        ttlMs: answer.ttlMs,
        remainingMs: answer.remainingMs,
        keys: answer.keys.map(toText),
        label: answer.label,
      }
    );
  }

  /** Ends it, and deletes its keys in one revision. False if it had ended already. */
  async revoke(options: WaitOptions = {}): Promise<boolean> {
    waitOptions('lease.revoke', options);
    return (
      (await this.#call({ type: 'revokeLease', lease: this.id }, options).catch(unlessUnknown)) !==
      undefined
    );
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.revoke();
  }

  #call<R extends Request>(request: R, options: WaitOptions): Promise<ResponseTo<R>> {
    return isOfOtherHistory(this)
      ? Promise.reject(leaseOfOtherHistory())
      : this.#scope.call(request, options);
  }
}

/** The leases of the client's namespace. */
export class Leases {
  readonly #scope: () => Scope;

  /** @internal */
  constructor(scope: () => Scope) {
    this.#scope = scope;
  }

  /** An id is assigned unless one is given. One that is taken fails with `LEASE_EXISTS`. */
  async grant(
    options: { readonly ttlMs: number; readonly id?: string } & WaitOptions,
  ): Promise<Lease> {
    checkOptions('leases.grant', options ?? {}, { ttlMs: true, id: true, ...WAIT_OPTIONS });
    const scope = this.#scope();
    const { lease } = await scope.call(
      {
        type: 'grantLease',
        lease: leaseArgument(options?.id ?? NO_LEASE),
        ttlMs: countArgument('ttlMs', options?.ttlMs),
        label: undefined,
      },
      options ?? {},
    );
    return new Lease(scope, lease);
  }

  /** The lease of a known id. Nothing is checked until it is used. */
  withId(id: string): Lease {
    return new Lease(this.#scope(), leaseArgument(id));
  }

  /** Every lease, those of sessions included. */
  async list(options: WaitOptions = {}): Promise<Lease[]> {
    const scope = this.#scope();
    return (
      await scope.call({ type: 'listLeases' }, waitOptions('leases.list', options))
    ).leases.map((id) => new Lease(scope, id));
  }
}

function unlessUnknown(error: unknown): undefined {
  if (error instanceof KeelsonError && error.code === 'UNKNOWN_LEASE') return undefined;
  throw error;
}
