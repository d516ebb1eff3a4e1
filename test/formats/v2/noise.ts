import { createHash } from 'node:crypto';

/** A kilobyte that does not compress, and that follows from the key. */
export const noiseOf = (key) => createHash('shake256', { outputLength: 1024 }).update(key).digest();
