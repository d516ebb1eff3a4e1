import { KeelsonError } from '../base/errors.ts';
import type { NodeId } from './ids.ts';
import type { Request } from './requests.ts';

/** The versions of a protocol that one side speaks. */
export interface VersionRange {
  readonly oldestVersion: number;
  readonly newestVersion: number;
}

/** What a node tells its peers of the program that it runs. */
export interface Software extends VersionRange {
  /** The version of the package. */
  readonly release: string;
  /** Set where an operator holds the cluster's version back. */
  readonly maxClusterVersion: number | undefined;
}

/** The newest version of a cluster that this release can run. docs/upgrading.md says what each brings. */
export const CLUSTER_VERSION = 2;
/** It sends no name of its own, in a hello or in a status. */
export const FIRST_RELEASE = '0.1.0';

/** A peer that speaks a version of this protocol can run a cluster of that version. */
export const PEER_VERSIONS: VersionRange = { oldestVersion: 1, newestVersion: CLUSTER_VERSION };
export const CLIENT_VERSIONS: VersionRange = { oldestVersion: 1, newestVersion: 1 };

/** `holder` is a node that keeps the cluster at version 1. */
export function needsUpgrade(feature: string, holder?: NodeId): KeelsonError {
  const cause = holder === undefined ? '' : `, and node ${holder} holds it back`;
  const problem = `${feature} needs version 2 of the cluster${cause}`;
  return new KeelsonError('UNSUPPORTED_VERSION', `${problem}; upgrade every member first`);
}

/** What a request asks for that a cluster of version 1 can't do, if anything. */
export function laterFeatureOf(request: Request): string | undefined {
  switch (request.type) {
    case 'changeAlarm':
      return 'Raising or disarming one alarm';
    case 'changeAccess':
      return request.passwordHash === undefined ? undefined : 'A hashed password';
    case 'increment':
      return 'An increment';
    case 'put':
      return request.keepsDeadline ? 'Updating a key that has a deadline' : undefined;
    case 'txn':
      return [...request.success, ...request.failure].map(laterFeatureOf).find(Boolean);
    default:
      return undefined;
  }
}

export function checkVersions(who: string, theirs: VersionRange, ours: VersionRange): void {
  if (theirs.oldestVersion <= ours.newestVersion && ours.oldestVersion <= theirs.newestVersion)
    return;
  const range = (of: VersionRange): string => `${of.oldestVersion} to ${of.newestVersion}`;
  const problem = `${who} speaks protocol versions ${range(theirs)}, and the node ${range(ours)}`;
  throw new KeelsonError('UNSUPPORTED_VERSION', problem);
}
