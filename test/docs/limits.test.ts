import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { readClientOptions } from '../../src/client/options.ts';
import { SETTINGS } from '../../src/config/catalog.ts';
import { MAX_REPLICATION_FACTOR } from '../../src/config/store-options.ts';
import * as administration from '../../src/kv/commands/access.ts';
import { MAX_CLAIMS_PER_LOCK } from '../../src/kv/commands/locks.ts';
import { DEFAULT_HISTORY_BYTES, quotaFor } from '../../src/kv/serving/settings.ts';
import { MAX_MEMBERS } from '../../src/node/membership/decisions.ts';
import { MAX_NODE_ID } from '../../src/protocol/ids.ts';
import * as store from '../../src/protocol/limits.ts';
import { MAX_SHARDS } from '../../src/protocol/virtual-shards.ts';
import { DEFAULT_RAFT_OPTIONS } from '../../src/raft/options.ts';
import { DEFAULT_CACHE_BYTES } from '../../src/storage/storage-engine.ts';

const UNITS = { s: 1000, KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30 };
const ROW = /^\| `?(.+?)`? +\| ([\d,.]*\d)(?: (s|[KMG]iB)\b)?/gm;

/** The first figure of each row, by the row's first cell. */
const listed = Object.fromEntries(
  [...readFileSync('docs/limits.md', 'utf8').matchAll(ROW)].map(([, name, digits, unit]) => [
    name,
    Number(digits.replaceAll(',', '')) * (UNITS[unit] ?? 1),
  ]),
);

test('each option that is a limit is listed, with its default', () => {
  const isLimit = (name) => name.startsWith('max') && name !== 'maxClusterVersion';
  const defaults = SETTINGS.filter(({ name }) => name in listed || isLimit(name)).map(
    ({ name, defaultValue }) => [name, defaultValue],
  );
  const { timeoutMs, sessionTtlMs } = readClientOptions({});
  expect(listed).toMatchObject({
    ...Object.fromEntries(defaults),
    quotaBytes: quotaFor(Number.POSITIVE_INFINITY),
    historyBytes: DEFAULT_HISTORY_BYTES,
    logCacheBytes: DEFAULT_CACHE_BYTES,
    timeoutMs,
    sessionTtlMs,
    replicationFactor: MAX_REPLICATION_FACTOR,
  });
});

test('the fixed limits of the store and the cluster are listed as they are', () => {
  expect(listed).toMatchObject({
    'Keys and values in one response': store.MAX_RESPONSE_BYTES,
    'Keys that one `getMany` asks for': store.MAX_KEYS_PER_READ,
    'Conditions and operations in one transaction': store.MAX_TXN_ITEMS,
    'Depth of nested transactions': store.MAX_TXN_DEPTH,
    'A TTL': store.MAX_TTL_MS,
    'Characters in the name of a user or a role': store.MAX_NAME_LENGTH,
    'Characters in a password': store.MAX_PASSWORD_LENGTH,
    'A command of your own state machine': store.REQUEST_BYTES_CEILING,
    'Callers in line for one lock': MAX_CLAIMS_PER_LOCK,
    Users: administration.MAX_USERS,
    Roles: administration.MAX_ROLES,
    'Permissions of one role': administration.MAX_PERMISSIONS_PER_ROLE,
    'Members of a cluster': MAX_MEMBERS,
    'A node id': MAX_NODE_ID,
    'Entries that a leader holds uncommitted': DEFAULT_RAFT_OPTIONS.maxBacklogBytes,
    Shards: MAX_SHARDS,
  });
});
