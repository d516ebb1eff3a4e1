import type { Platform } from '../../../platform/platform.ts';
import type { Dialer } from '../../../rpc/pipe.ts';
import type { Workload } from '../../workloads/workload.ts';
import type { Dice } from '../../world/seeded-random.ts';
import type { NodeProgram } from '../cluster/instance.ts';
import type { Plan } from '../plan.ts';

/** What a simulation tests: a node, its clients and their workloads. `Client` is whatever its workloads call. */
export interface Subject<Client> extends NodeProgram<Client> {
  readonly workloads: readonly Workload<Client>[];
  /** Gives the plan of one run its own options and faults. */
  adapt?(plan: Plan, dice: Dice): Plan;

  /** A client outside the cluster, if there is such a thing. */
  connect?(setup: RemoteClientSetup): Client;
  /** Resolves once the client's node has shown that it takes part in a working cluster. */
  probe(client: Client): Promise<void>;
  /** Whether a healed cluster has finished what it does by itself. */
  isAtRest?(client: Client): Promise<boolean>;
}

export interface RemoteClientSetup {
  readonly platform: Platform;
  readonly dial: Dialer;
  readonly endpoints: readonly string[];
  readonly followLeader: boolean;
  readonly timeoutMs: number;
}
