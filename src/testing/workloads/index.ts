import type { Client } from '../../client/client.ts';
import { bank } from './bank.ts';
import { leases } from './leases.ts';
import { ledger, shardedLedger } from './ledger.ts';
import { locks } from './locks.ts';
import { logins } from './logins.ts';
import { ranges } from './ranges.ts';
import { registers } from './registers.ts';
import { ttls } from './ttls.ts';
import { watches } from './watches.ts';
import type { Workload } from './workload.ts';

/** A sharded store has no leases, and so no locks or logins. */
export const SHARDED_WORKLOADS: readonly Workload<Client>[] = [
  registers,
  shardedLedger,
  bank,
  watches,
  ttls,
];

/** What the simulator and the chaos run both do to the store. */
export const STORE_WORKLOADS: readonly Workload<Client>[] = [
  ...[registers, ledger, bank, ranges],
  ...[locks, watches, ttls, leases, logins],
];
