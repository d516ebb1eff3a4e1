import type { KeyValue, Response } from './requests.ts';

/** What an item of a list weighs beside its key and value, so that a list of empty ones counts too. */
const ITEM_BYTES = 32;

/** About the size of what a response lists or returns. 0 for one whose size is fixed and small. */
export function responseBytes(response: Response): number {
  switch (response.type) {
    case 'put':
    case 'delete':
      return entryBytes(response.previous);
    case 'get':
    case 'scan':
      return total(response.found, entryBytes);
    case 'deleteRange':
      return total(response.previous, entryBytes);
    case 'txn':
      return total(response.responses, responseBytes);
    case 'changes':
      return total(
        response.events,
        ({ entry, previous }) => entryBytes(entry) + entryBytes(previous),
      );
    case 'inspectLease':
      return total(response.keys, (key) => ITEM_BYTES + key.length);
    case 'listLeases':
      return ITEM_BYTES * response.leases.length;
    case 'listLocks':
      return total(response.locks, ({ key }) => ITEM_BYTES + key.length);
    case 'describeAccess':
      return (
        total(response.users, ({ roles }) => ITEM_BYTES * (1 + roles.length)) +
        total(response.roles, ({ permissions }) => ITEM_BYTES * (1 + permissions.length))
      );
    case 'status':
      return ITEM_BYTES * (response.status.members.length + response.status.groups.length);
    case 'backup':
      return response.data.length;
    default:
      return 0;
  }
}

function entryBytes(entry: KeyValue | undefined): number {
  return entry ? ITEM_BYTES + entry.key.length + entry.value.length : 0;
}

function total<Item>(items: readonly Item[], weigh: (item: Item) => number): number {
  let bytes = 0;
  for (const item of items) bytes += weigh(item);
  return bytes;
}
