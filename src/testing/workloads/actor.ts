import { type ErrorCode, KeelsonError } from '../../base/errors.ts';
import type { ClientProcess } from './workload.ts';

/** The client is closed, or its node has stopped or does not pass calls on. Trying again does not help. */
export const LASTING_FAILURES: readonly ErrorCode[] = [
  'CLOSED',
  'NOT_LEADER',
  // An embedded client is told why its own node stopped, which is judged apart.
  'DISK_FULL',
  'DATA_CORRUPTION',
  'STORAGE_IO_ERROR',
  'REMOVED',
];

/** How a call may fail under faults. Any other failure is a finding. */
const EXPECTED_FAILURES: ReadonlySet<ErrorCode> = new Set([
  ...LASTING_FAILURES,
  'CONNECTION_TIMEOUT',
  'LEADER_CHANGED',
  'OUTCOME_UNKNOWN',
  'RATE_LIMITED',
  'CLUSTER_UNAVAILABLE',
]);

export function isExpectedFailure(error: unknown): error is KeelsonError {
  return error instanceof KeelsonError && EXPECTED_FAILURES.has(error.code);
}

export function isUnknown(error: unknown): boolean {
  return error instanceof KeelsonError && error.code === 'OUTCOME_UNKNOWN';
}

/** Whether a mirror or an announcement is excused from coming back. */
export function hasLeft(
  process: ClientProcess,
  { error }: { readonly error: KeelsonError | undefined },
): boolean {
  return process.isGone || (error !== undefined && LASTING_FAILURES.includes(error.code));
}

/** For `catch`: throws only a finding. */
export function unlessExpected(error: unknown): undefined {
  if (isExpectedFailure(error)) return undefined;
  throw error;
}

/** As `finally`, but a finding is thrown at once. A clean-up that failed or never ended would hide it. */
export async function thenCleanUp(
  work: Promise<unknown>,
  cleanUp: () => Promise<void>,
): Promise<void> {
  await work.catch(unlessExpected);
  await cleanUp();
  await work;
}

/** As `Promise.all`, but it waits for every call, and no expected failure hides a finding. */
export async function allEnded<Value>(calls: readonly Promise<Value>[]): Promise<Value[]> {
  await Promise.all(calls.map((call) => call.catch(unlessExpected)));
  return Promise.all(calls);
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
