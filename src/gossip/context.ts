import type { Logger } from '../platform/logger.ts';
import type { Random } from '../platform/random.ts';
import type { LocalHealth } from './detection/local-health.ts';
import type { MemberTable } from './members/member-table.ts';
import type { Settings } from './options.ts';
import type { Scheduler } from './scheduler.ts';
import type { Counters } from './statistics.ts';

/** What the parts of one member share. */
export interface Context {
  readonly settings: Settings;
  readonly scheduler: Scheduler;
  readonly random: Random;
  readonly logger: Logger;
  readonly counters: Counters;
  readonly health: LocalHealth;
  readonly table: MemberTable;
}
