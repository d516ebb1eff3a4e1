import type { Client } from '../../client/client.ts';
import { afterUpgrade } from './after-upgrade.ts';
import { bank } from './bank.ts';
import { leases, shardedLeases } from './leases.ts';
import { ledger, shardedLedger } from './ledger.ts';
import { locks } from './locks.ts';
import { logins } from './logins.ts';
import { ranges } from './ranges.ts';
import { recipes } from './recipes/index.ts';
import { registers } from './registers.ts';
import { revocations } from './revocations.ts';
import { ttls } from './ttls.ts';
import { watches } from './watches.ts';
import type { Workload } from './workload.ts';

/** Those that need no transaction, and no order of revisions, across shards. */
export const SHARDED_WORKLOADS: readonly Workload<Client>[] = [
  registers,
  shardedLedger,
  bank,
  ranges,
  watches,
  ttls,
  recipes,
  ...[locks, shardedLeases, logins, revocations].map(afterUpgrade),
];

/** What the simulator and the chaos run both do to the store. */
export const STORE_WORKLOADS: readonly Workload<Client>[] = [
  ...[registers, ledger, bank, ranges],
  ...[locks, watches, ttls, leases, logins, revocations, recipes],
];
