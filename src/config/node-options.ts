// The options of any node, whatever it replicates. Each doc comment is also the option's help.
import { z } from 'zod';
import { DEFAULT_GROUP_OPTIONS as defaults } from '../node/options.ts';
import type { SnapshotPolicy } from '../node/snapshots/policy.ts';
import type { Logger } from '../platform/logger.ts';
import { MAX_NODE_ID } from '../protocol/ids.ts';
import { STORAGE_ENGINE_NAMES } from '../storage/engines.ts';
import type { CustomStorage } from '../storage/storage-engine.ts';
import type { OpaqueTransport } from '../transport/transport.ts';

export const NODE_ID_RULE = `a node id is a whole number from 1 to ${MAX_NODE_ID}`;
const LOG_LEVELS = ['debug', 'info', 'warn', 'error'] as const;

export const count = z.int().min(1);
export const path = z.string().min(1);
export const addresses = z.union(
  [z.string(), z.array(z.string()).min(1).max(16)],
  'it is an address, or a list of 1 to 16',
);

export function functionOf<Signature>(): z.ZodCustom<Signature, Signature> {
  return z.custom<Signature>((value) => typeof value === 'function', 'it must be a function');
}

export const nodeOptions = {
  /** Where the node keeps its data. It is created if need be. Needed unless `storage` is `memory`. */
  dataDir: path.optional(),
  /** This node's id in its cluster. By default the one in `dataDir`, or else 1, or with `join` the next. */
  id: z.int(NODE_ID_RULE).min(1, NODE_ID_RULE).max(MAX_NODE_ID, NODE_ID_RULE).optional(),
  /**
   * The peer address of every founder, this node included, by id. The same list on each founds the
   * cluster. On a later start it only says where those nodes are now.
   */
  members: z.record(z.string(), z.string()).optional(),
  /** Tells apart clusters that are founded with the same `members`. */
  clusterName: z.string().max(256).default(''),
  /** The peer address of any member, or of several. It is used only while `dataDir` is new. */
  join: z.array(z.string()).min(1).max(64).optional(),
  /** With `join`: a `replica` gets the log and never votes. */
  role: z.enum(['voter', 'replica']).default('voter'),
  /** How long to keep trying to join. */
  joinTimeoutMs: count.default(30_000),

  /** Gossip with the other nodes, to find the cluster, follow peers that move, and show who is up. */
  gossip: z
    .strictObject({
      /** Where to gossip, over UDP and TCP. `127.0.0.1:7946` by default. */
      listen: z.string().optional(),
      /** The gossip address that others are sent to, where it differs. */
      advertise: z.string().optional(),
      /** The gossip address of any node, or of several. A new node with no `members` joins their cluster. */
      seeds: z.array(z.string()).min(1).max(64).optional(),
      /** A file of keys that encrypt gossip, one on each line: 32 random bytes in base64. The first encrypts. */
      keyFile: path.optional(),
    })
    .optional(),

  /** Where to listen for peers: `host:port`, `unix:PATH`, `unix:` for `peer.sock` in `dataDir`, or several. A founder listens at its address in `members` unless this is given. */
  listenPeer: addresses.optional(),
  /** The address that peers are sent to, where it differs from `listenPeer`. */
  advertisePeer: z.string().optional(),
  /** The host that peers and clients are sent to, with the ports that were bound. A node on all interfaces otherwise picks one of its addresses. */
  advertiseHost: z
    .string()
    .regex(
      /^(?:[\w.-]{1,253}|[\da-f:.]*:[\da-f.]*:[\da-f:.]*)$/i,
      'it is a name or an IP address, with no port',
    )
    .optional(),
  /** This node's certificate for its peers. With the next two, it turns on mutual TLS between them. */
  peerCertFile: path.optional(),
  /** The key of that certificate. */
  peerKeyFile: path.optional(),
  /** The authority that every peer's certificate must come from. */
  peerCaFile: path.optional(),

  /** `wal`, the default, is durable, as are `lmdb` and `rocksdb`. `memory` loses everything at a stop. */
  storage: z
    .union(
      [z.enum(STORAGE_ENGINE_NAMES), z.custom<CustomStorage>(isCustomStorage)],
      `it is one of ${STORAGE_ENGINE_NAMES.join(', ')}, or an object with a name of its own and open()`,
    )
    .default('wal'),
  /** Acknowledge writes before they are flushed. A crash can then LOSE ACKNOWLEDGED WRITES. */
  unsafeMemoryFirst: z
    .strictObject({
      /** Flush when this many entries wait. */
      flushEntries: count.optional(),
      /** Flush when an entry has waited this long. 100 ms if only `flushEntries` is given. */
      flushIntervalMs: count.optional(),
      /** Past this much, writes wait for the disk. 16 MiB by default. */
      maxUnflushedBytes: count.optional(),
    })
    .optional(),
  /** How much of the log's tail is kept in memory. 16 MiB by default. */
  logCacheBytes: count.optional(),
  /** The size at which the log starts a new file. 16 MiB by default. */
  logSegmentBytes: count
    .min(1024)
    .max(2 ** 30)
    .optional(),

  /** Take a snapshot when the log has grown this much. By default 128 MiB, or half the state if that is more. */
  snapshotAfterBytes: count.optional(),
  /** Also take a snapshot this long after the last, if anything has changed. */
  snapshotAfterMs: count.optional(),
  /** Decides when to take a snapshot, in place of the two options above. */
  snapshotPolicy: functionOf<SnapshotPolicy>().optional(),
  /** How many entries before the newest snapshot are always kept, for followers that are slightly late. */
  logTailEntries: z.int().min(0).default(defaults.logTailEntries),
  /** Past this size the log is purged, even if a follower that is catching up still needs it. */
  maxHeldLogBytes: count.default(defaults.maxHeldLogBytes),
  /** How fast this node sends snapshots to its peers. */
  transferBytesPerSecond: count.min(256 * 1024).default(defaults.transferBytesPerSecond),
  /** A snapshot transfer that makes no progress for this long is given up. */
  transferTimeoutMs: count.default(defaults.transferTimeoutMs),

  /** How often the leader makes itself heard. */
  heartbeatMs: count.default(defaults.heartbeatMs),
  /** A follower that hears nothing for between once and twice this long seeks election. */
  electionTimeoutMs: count.default(defaults.electionTimeoutMs),
  /** A leader whose flush has been pending this long steps down. */
  diskStallMs: count.default(defaults.diskStallMs),

  /** A learner that has had no partner for this long goes on standby. */
  learnerPartnerTimeoutMs: count.default(defaults.learnerPartnerTimeoutMs),
  /** A learner that has not caught up after this long goes on standby. */
  learnerCatchUpTimeoutMs: count.default(defaults.learnerCatchUpTimeoutMs),
  /** A learner that has been unreachable for this long is removed. */
  removeLearnerAfterMs: count.default(defaults.removeLearnerAfterMs),
  /** Remove a voter that has been unreachable for this long, if three are left. By default never. */
  removeDeadVoterAfterMs: count.optional(),
  /** Demote a voter that is this many entries behind, until it has caught up, if three are left. By default never. */
  demoteVoterLagEntries: count.optional(),

  /** With `false`, a node that does not lead answers `NOT_LEADER` instead of passing calls on. */
  forwarding: z.boolean().default(defaults.forwarding),
  /** How many writes, and how many reads, may wait on this node before it answers `RATE_LIMITED`. */
  maxWaitingCalls: count.default(defaults.maxWaitingCalls),
  /** How many bytes of writes may wait on this node before it answers `RATE_LIMITED`. */
  maxWaitingBytes: count.default(defaults.maxWaitingBytes),

  /** For tests: the `transport` of a `MemoryNetwork`, which then carries messages between nodes in place of gRPC. */
  transport: functionOf<OpaqueTransport>().optional(),
  /** Where the node reports what it does. By default it is silent. */
  logger: z
    .custom<Logger>(isLogger, `a logger has the methods ${LOG_LEVELS.join(', ')}`)
    .optional(),
  /** Without a `logger`, write records of this level and above to standard error, as JSON lines. */
  logLevel: z.enum([...LOG_LEVELS, 'silent']).optional(),

  /** A TOML file of settings, which override these, except for `dataDir`. By default `KEELSON_CONFIG`. */
  configFile: path.optional(),
  /** Where to find `KEELSON_*` variables, which override the file. By default `process.env`; `{}` ignores them. */
  environment: z
    .custom<Readonly<Record<string, string | undefined>>>(
      (value) => typeof value === 'object' && value !== null,
      'it must be an object',
    )
    .optional(),
};

function isLogger(value: unknown): boolean {
  return LOG_LEVELS.every((level) => typeof (value as Partial<Logger>)?.[level] === 'function');
}

function isCustomStorage(value: unknown): boolean {
  const { name, open } = (value ?? {}) as Partial<CustomStorage>;
  const taken: readonly unknown[] = [...STORAGE_ENGINE_NAMES, 'identity', 'snapshots'];
  return (
    typeof open === 'function' &&
    typeof name === 'string' &&
    /^[a-z][a-z\d-]{0,31}$/.test(name) &&
    !taken.includes(name)
  );
}
