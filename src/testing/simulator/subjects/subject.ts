import type { Platform } from '../../../platform/platform.ts';
import type { Dialer } from '../../../rpc/pipe.ts';
import type { Workload, WorkloadRun } from '../../workloads/workload.ts';
import type { Dice } from '../../world/seeded-random.ts';
import type { Fleet } from '../cluster/fleet.ts';
import type { NodeProgram } from '../cluster/instance.ts';
import type { World } from '../cluster/world.ts';
import type { Plan } from '../plan.ts';

/** What a simulation tests: a node, its clients and their workloads. `Client` is whatever its workloads call. */
export interface Subject<Client> extends NodeProgram<Client> {
  readonly workloads: readonly Workload<Client>[];
  /** Each run ends with one of these, once the cluster has come right. */
  readonly epilogues?: readonly (Epilogue<Client> | undefined)[];
  /** Gives the plan of one run its own options and faults. */
  adapt?(plan: Plan, dice: Dice): Plan;

  /** A client outside the cluster, if there is such a thing. */
  connect?(setup: RemoteClientSetup): Client;
  /** Resolves once the client's node has shown that it takes part in a working cluster. */
  probe(client: Client): Promise<void>;
  /** Closes a client that is of no more use. Left open, it may go on renewing a session. */
  dismiss?(client: Client): void;
  /** Whether a healed cluster has finished what it does by itself. */
  isAtRest?(client: Client): Promise<boolean>;
}

/** A last phase with checks of its own, for what the workloads could not be expected to survive. */
export type Epilogue<Client> = (
  run: Run<Client>,
  workloads: readonly WorkloadRun<Client>[],
) => Promise<void>;

export interface Run<Client> {
  readonly world: World<Client>;
  readonly fleet: Fleet<Client>;
  readonly subject: Subject<Client>;
  readonly plan: Plan;
}

export interface RemoteClientSetup {
  readonly platform: Platform;
  readonly dial: Dialer;
  readonly endpoints: readonly string[];
  readonly followLeader: boolean;
  readonly timeoutMs: number;
}
