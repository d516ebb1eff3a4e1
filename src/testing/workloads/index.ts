import type { Client } from '../../client/client.ts';
import { ledger } from './ledger.ts';
import { registers } from './registers.ts';
import type { Workload } from './workload.ts';

/** What the simulator and the chaos run both do to the store. */
export const STORE_WORKLOADS: readonly Workload<Client>[] = [registers, ledger];
