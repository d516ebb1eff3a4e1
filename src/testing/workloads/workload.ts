import type { Dice } from '../world/seeded-random.ts';

/** What clients do while the faults strike, and the invariant that their results must keep. */
export interface Workload<Client> {
  readonly name: string;
  /** Called once for each run. */
  begin(context: WorkloadContext): WorkloadRun<Client>;
}

export interface WorkloadContext {
  /** The only randomness that a workload may use, if a seed is to replay it. */
  readonly dice: Dice;
  /** The only way that a workload may wait. */
  sleep(durationMs: number): Promise<void>;
  /** Adds a line to the trace. */
  note(text: string): void;
  /** Counts a path worth knowing that the run has reached. */
  reach(path: string): void;
}

/**
 * Each method throws when it finds the invariant broken. A call that fails as calls do under faults
 * may be left to throw too: the client just goes on to its next step.
 */
export interface WorkloadRun<Client> {
  /** One client's next few calls. Many clients take steps at once, and one may die in a step. */
  step(client: Client): Promise<void>;
  /** Only reads. A client on each node does nothing else, so no write holds up a stale read. */
  read?(client: Client): Promise<void>;
  /** Called once the faults have healed and the clients have stopped. */
  verify(client: Client): Promise<void>;
}
