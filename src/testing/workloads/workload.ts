import type { Pipe } from '../../rpc/pipe.ts';
import type { Dice } from '../world/seeded-random.ts';

/** What clients do during the faults, and the invariant that their results must keep. */
export interface Workload<Client> {
  readonly name: string;
  /**
   * It has writes refused that other workloads count on, so it shares no run with them.
   * @internal
   */
  readonly runsAlone?: boolean;
  /** Called once for each run. */
  begin(context: WorkloadContext): WorkloadRun<Client>;
}

/** What the simulator gives a workload for one seed. */
export interface WorkloadContext {
  /** The only randomness that a workload may use, if a seed is to replay it. */
  readonly dice: Dice;
  /** How far the rate of a node's clock may be from true: 0, or a share such as 0.1. */
  readonly maxDrift: number;
  /** Whether the wall clocks of the nodes may step in this run. */
  readonly wallClocksStep: boolean;
  /**
   * Set if the nodes have `historyMs`.
   * @internal
   */
  readonly history?: { readonly durationMs: number; readonly hasByteLimit: boolean } | undefined;
  /**
   * Whether the nodes keep their history for longer than the run lasts.
   * @internal
   */
  readonly keepsHistory?: boolean;
  /**
   * Whether the cluster may still be at version 1 when the run ends.
   * @internal
   */
  readonly holdsVersion?: boolean;
  /** True time, in milliseconds. */
  nowMs(): number;
  /** Waits in true time. In a step, wait with the client's process instead. */
  sleep(durationMs: number): Promise<void>;
  /** Adds a line to the trace. */
  note(text: string): void;
  /** Counts a path worth knowing that the run has reached. */
  reach(path: string): void;
  /**
   * Opens a call of etcd's `Watch` on some node.
   * @internal
   */
  dialEtcdWatch?(): Pipe;
}

/** The process that a client runs in. That of an embedded client pauses and dies with its node. */
export interface ClientProcess {
  /** It has died, or has no node left to call. */
  readonly isGone: boolean;
  /** Waits on the clock of this process. */
  sleep(durationMs: number): Promise<void>;
  /**
   * Cuts a client outside the cluster off from it, and gives the way to mend that.
   * @internal
   */
  cutOff?(): () => void;
}

/**
 * Each method throws when it finds the invariant broken. A call that fails as calls do under faults
 * may be left to throw too: the client just goes on to its next step.
 */
export interface WorkloadRun<Client> {
  /** One client's next few calls. Many clients take steps at once, and one may die in a step. */
  step(client: Client, process: ClientProcess): Promise<void>;
  /** Only reads. A client on each node does nothing else, so no write holds up a stale read. */
  read?(client: Client, process: ClientProcess): Promise<void>;
  /**
   * Lets strangers in again, before the healed cluster is probed. Again, if a call fails.
   * @internal
   */
  reopen?(client: Client): Promise<void>;
  /** Called once the faults have healed and the clients have stopped. Again, if a call fails. */
  verify(client: Client): Promise<void>;
}
