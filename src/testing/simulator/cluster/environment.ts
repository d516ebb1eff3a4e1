import type { MemoryNetwork } from '../../memory-network.ts';
import type { PipeNetwork } from '../../world/pipes.ts';
import type { ProcessClock } from '../../world/process-clock.ts';
import type { Dice } from '../../world/seeded-random.ts';
import type { Timeline } from '../../world/timeline.ts';
import type { Safety } from '../safety/safety.ts';
import type { Trace } from '../trace.ts';

export interface WorldSetup {
  readonly seed: number;
  /** How long a message takes when nothing interferes. */
  latencyMs(): number;
  /** Whether messages between nodes go through their wire format. */
  readonly encodesMessages: boolean;
  readonly tracesMessages: boolean;
}

/** What all simulated processes share. */
export interface Environment {
  readonly setup: WorldSetup;
  readonly timeline: Timeline;
  readonly dice: Dice;
  readonly trace: Trace;
  readonly network: MemoryNetwork;
  readonly pipes: PipeNetwork;
  readonly safety: Safety;
  /** The clock of the process that runs at a peer address, if one does. */
  clockAt(peerAddress: string): ProcessClock | undefined;
  /** Ends the run. Checks report this way because the node would catch what they threw. */
  fail(error: unknown): void;
}
