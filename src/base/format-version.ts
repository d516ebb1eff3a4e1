import { KeelsonError } from './errors.ts';

/** Refuses what a later release has stored. docs/upgrading.md lists the formats. */
export function checkVersion(subject: string, found: number, known: number): void {
  if (found === known) return;
  const problem = `${subject} has format version ${found}, and this release reads version ${known}`;
  throw new KeelsonError('UNSUPPORTED_VERSION', `${problem}; use a newer release`);
}
