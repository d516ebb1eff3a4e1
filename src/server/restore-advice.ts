// What to add to a refusal of a directory that may have been restored with the wrong flags.

import type { Settings } from '../config/schema.ts';
import type { Identity } from '../storage/data-directory.ts';

/**
 * A sentence to append, or nothing once a node has run in the directory, since a new restore would
 * then lose writes. It says "if", because release 0.1.0 records no start either.
 */
export function restoreAdvice(identity: Identity, flags: string): string {
  const { hasLog, startCount, generation, admittedIndex } = identity;
  if (!hasLog || startCount !== undefined || generation > 0 || admittedIndex > 0) return '';
  return `. If you have just restored it for this node, restore again into an empty directory, with ${flags}`;
}

/** The flags of a restore that makes the founder which the settings describe. */
export function founderFlagsOf({ id, members }: Settings, { nodeId }: Identity): string {
  return `--id ${id ?? nodeId}${members ? ' and the same --members on every node' : ''}`;
}
