import type { KeelsonError } from '../../../base/errors.ts';
import type { Cluster } from '../../../client/admin/cluster.ts';
import type { MemberChanges } from '../../../client/admin/member-changes.ts';
import type { EngineOptions } from '../../../config/schema.ts';
import type { Platform } from '../../../platform/platform.ts';
import type { GroupId } from '../../../protocol/ids.ts';
import type { Dialer } from '../../../rpc/pipe.ts';
import type { Runtime } from '../../../server/runtime.ts';
import type { Workload } from '../../workloads/workload.ts';
import type { Dice } from '../../world/seeded-random.ts';
import type { Plan } from '../plan.ts';

/** What runs on each simulated machine. `Client` is whatever its workloads call. */
export interface Subject<Client> {
  readonly workloads: readonly Workload<Client>[];
  /** Gives the plan of one run its own options and faults. */
  adapt?(plan: Plan, dice: Dice): Plan;
  start(options: EngineOptions, runtime: Runtime): Promise<Instance<Client>>;
  /** A client outside the cluster, if there is such a thing. */
  connect?(setup: RemoteClientSetup): Client;
  /** Resolves once the client's node has shown that it takes part in a working cluster. */
  probe(client: Client): Promise<void>;
  /** Whether a healed cluster has finished what it does by itself. */
  isAtRest?(client: Client): Promise<boolean>;
}

/** One running node. */
export interface Instance<Client> {
  /** Resolves when it has stopped, with the failure that stopped it if there was one. */
  readonly stopped: Promise<KeelsonError | undefined>;
  readonly changes: MemberChanges & Partial<Pick<Cluster, 'drain' | 'undrain'>>;
  /** A client in the node's own process. */
  client(timeoutMs: number): Client;
  /** Sums up a group's state as it is now. Replicas must agree on it at each index. */
  fingerprint(group: GroupId): string | undefined;
  stop(): Promise<void>;
}

export interface RemoteClientSetup {
  readonly platform: Platform;
  readonly dial: Dialer;
  readonly endpoints: readonly string[];
  readonly followLeader: boolean;
  readonly timeoutMs: number;
}
