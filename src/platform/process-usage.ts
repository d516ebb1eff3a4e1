import { readFileSync } from 'node:fs';

/** The same on every thread, and in every scrape: a change would look like a restart. */
export const PROCESS_STARTED_AT_MS: number = performance.timeOrigin;

/** The address space of the process. Undefined where the system does not tell. */
export function virtualMemoryBytes(): number | undefined {
  try {
    const kibibytes = /^VmSize:\s+(\d+) kB$/m.exec(
      readFileSync('/proc/self/status', 'latin1'),
    )?.[1];
    return kibibytes === undefined ? undefined : 1024 * Number(kibibytes);
  } catch {
    return undefined;
  }
}
