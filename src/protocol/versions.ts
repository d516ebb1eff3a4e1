import { KeelsonError } from '../base/errors.ts';

/** The versions of a protocol that one side speaks. */
export interface VersionRange {
  readonly oldestVersion: number;
  readonly newestVersion: number;
}

export const PEER_VERSIONS: VersionRange = { oldestVersion: 1, newestVersion: 1 };
export const CLIENT_VERSIONS: VersionRange = { oldestVersion: 1, newestVersion: 1 };

export function checkVersions(who: string, theirs: VersionRange, ours: VersionRange): void {
  if (theirs.oldestVersion <= ours.newestVersion && ours.oldestVersion <= theirs.newestVersion)
    return;
  const range = (of: VersionRange): string => `${of.oldestVersion} to ${of.newestVersion}`;
  const problem = `${who} speaks protocol versions ${range(theirs)}, and the node ${range(ours)}`;
  throw new KeelsonError('UNSUPPORTED_VERSION', problem);
}
