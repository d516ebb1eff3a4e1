import type { KeelsonError } from './errors.ts';

/**
 * Receives the outcome of one attempt at a call: exactly once, and perhaps before the call has
 * returned. It must not throw. The hot path uses it where a promise per layer would cost too much.
 */
export interface Reply<Value> {
  resolve(value: Value): void;
  reject(error: KeelsonError): void;
}

/** Says that nobody waits for a reply any more. */
export type Cancel = () => void;
