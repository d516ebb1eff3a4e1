import { vi } from 'vitest';

/** It only ends a wait that would never end. */
export const PATIENCE_MS = 60_000;

/** Calls `look` until it does not throw, and gives what it returned. */
export const until = (look) => vi.waitFor(look, { timeout: PATIENCE_MS, interval: 50 });
