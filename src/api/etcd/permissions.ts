import { inByteOrder, NO_BYTES } from '../../base/byte-string.ts';
import type { Permission as EtcdPermission } from '../../protocol/generated/etcd_auth.ts';
import type { Permission } from '../../protocol/generated/keelson_coordination.ts';
import { rangeOf, spanOf } from './ranges.ts';

const RIGHTS = { read: 'read', write: 'write', readwrite: 'readWrite' } as const;
const PERMISSION_TYPES = { read: 'read', write: 'write', readWrite: 'readwrite' } as const;

export function permissionOf(given: EtcdPermission): Permission {
  return { range: rangeOf(given), right: RIGHTS[given.permType] };
}

export function etcdPermissionOf({ range, right }: Permission): EtcdPermission {
  return { ...spanOf(range), permType: PERMISSION_TYPES[right] };
}

/** What a role of a real etcd allows. It may list one range twice, and then has both rights. */
export function permissionsOf(listed: readonly EtcdPermission[]): Permission[] {
  const byRange = new Map<string, Permission>();
  // etcd sorts an empty key last, so a range from there grants nothing. Here it would grant from the start.
  for (const { range, right } of listed.filter(({ key }) => key !== NO_BYTES).map(permissionOf)) {
    const name = JSON.stringify(range);
    const earlier = byRange.get(name)?.right ?? right;
    byRange.set(name, { range, right: earlier === right ? right : 'readWrite' });
  }
  return [...byRange.values()].sort((a, b) => inByteOrder(a.range.start, b.range.start));
}
