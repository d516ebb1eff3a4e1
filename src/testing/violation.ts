import { KeelsonError } from '../base/errors.ts';

/** A promise of the system was broken. */
export class Violation extends Error {
  override readonly name: string = 'Violation';
  /** The promise, in a few words. */
  readonly rule: string;

  constructor(rule: string, detail: string) {
    super(detail);
    this.rule = rule;
  }
}

/** Anything else that is thrown in a run is a failure too. */
export function toViolation(error: unknown): Violation {
  if (error instanceof Violation) return error;
  if (error instanceof KeelsonError && error.message.includes('Broken invariant')) {
    return new Violation("the node's own invariants", error.message);
  }
  const detail = error instanceof Error ? (error.stack ?? error.message) : String(error);
  return new Violation('no unexpected error', detail);
}

/** How a check that must not throw tells of a broken rule. */
export type Report = (rule: string, detail: string) => void;
