export interface Imported {
  readonly key: Buffer;
  readonly value: Buffer;
  readonly expiresAtMs?: number | undefined;
  /** One that the store has. */
  readonly lease?: string;
  /** Its owner is not here to renew it, and without the lease it would stay for ever. */
  readonly isLeased?: boolean;
  /** Where it came from, for an error. */
  readonly origin: string;
}

export interface Tally {
  imported: number;
  /** Those that were on a lease, or whose deadline had passed. */
  skipped: number;
}
