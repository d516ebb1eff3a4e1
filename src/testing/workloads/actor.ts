import { type ErrorCode, KeelsonError } from '../../base/errors.ts';

/** How a call may fail under faults. Any other failure is a finding. */
const EXPECTED_FAILURES: ReadonlySet<ErrorCode> = new Set([
  'CONNECTION_TIMEOUT',
  'LEADER_CHANGED',
  'OUTCOME_UNKNOWN',
  'NOT_LEADER',
  'RATE_LIMITED',
  'CLUSTER_UNAVAILABLE',
  'CLOSED',
  // An embedded client is told why its own node stopped, which is judged apart.
  'DISK_FULL',
  'DATA_CORRUPTION',
  'STORAGE_IO_ERROR',
  'REMOVED',
]);

export function isExpectedFailure(error: unknown): error is KeelsonError {
  return error instanceof KeelsonError && EXPECTED_FAILURES.has(error.code);
}

/** For `catch`: turns these failures into `undefined`, and throws any other. */
export function unless(...codes: readonly ErrorCode[]): (error: unknown) => undefined {
  return (error) => {
    if (error instanceof KeelsonError && codes.includes(error.code)) return undefined;
    throw error;
  };
}

/** One client's part in a run. */
export interface Actor {
  step(): Promise<void>;
  /** Waits between two steps. */
  rest(): Promise<void>;
  isOver(): boolean;
  /** Told of each step that ends, with the code of its failure if it had one. */
  stepped(failure: ErrorCode | undefined): void;
}

/** Takes steps until the run is over. Rejects with the first finding. */
export async function act(actor: Actor): Promise<void> {
  for (await actor.rest(); !actor.isOver(); await actor.rest()) {
    try {
      await actor.step();
      actor.stepped(undefined);
    } catch (error) {
      if (!isExpectedFailure(error)) throw error;
      actor.stepped(error.code);
    }
  }
}
