import { setFlagsFromString } from 'node:v8';
import { MEMORY_BYTES } from '../platform/memory.ts';

const FLAG = '--heap-growing-percent';
const MIN_MEMORY_BYTES = 2 ** 31;

/** For a process that is Keelson's own. */
export function tuneCollector(): void {
  // Else V8 may take the objects of calls for long-lived, and promote all that they point to.
  setFlagsFromString('--no-allocation-site-pretenuring');
  collectLessOften();
}

/**
 * V8 lets a small heap grow by 8 MB between two full collections,
 * and counts buffers against that. A node's heap is small, and it may receive that much many times a second.
 */
function collectLessOften(): void {
  const isSet = process.execArgv.some((each) => each.replaceAll('_', '-').startsWith(FLAG));
  if (!isSet && MEMORY_BYTES >= MIN_MEMORY_BYTES) setFlagsFromString(`${FLAG}=300`);
}
