import { leasesUsedBy, type Request } from '../../protocol/requests.ts';
import { laterFeatureOf } from '../../protocol/versions.ts';

const NEW_IN_SHARDS: ReadonlySet<Request['type']> = new Set([
  'grantLease',
  'renewLease',
  'revokeLease',
  'inspectLease',
  'lock',
  'unlock',
  'proclaim',
  'awaitClaim',
  'login',
  'changeAccess',
]);

/** What a request asks for that a sharded store of version 1 can't do, if anything. */
export function laterShardedFeatureOf(request: Request): string | undefined {
  return NEW_IN_SHARDS.has(request.type) || leasesUsedBy(request).length > 0
    ? 'A lease, a lock or a user in a sharded store'
    : laterFeatureOf(request);
}
