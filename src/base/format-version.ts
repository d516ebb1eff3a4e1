import { KeelsonError } from './errors.ts';

/** Refuses what a later release has stored. docs/upgrading.md lists the formats. */
export function checkVersion(subject: string, found: number, newest: number): void {
  if (found >= 1 && found <= newest) return;
  const problem = `${subject} has format version ${found}, and this release reads ${newest === 1 ? 'version 1' : `versions 1 to ${newest}`}`;
  throw new KeelsonError('UNSUPPORTED_VERSION', `${problem}; use a newer release`);
}
