import { z } from 'zod';
import { REQUEST_BYTES_CEILING } from '../kv/limits.ts';
import { DEFAULT_STORE_OPTIONS } from '../kv/store-service.ts';
import { CONSISTENCY_LEVELS } from '../node/consistency.ts';
import { DEFAULT_GROUP_OPTIONS } from '../node/options.ts';
import { parseAddress } from '../platform/address.ts';
import { KeelsonError } from '../platform/errors.ts';
import type { Logger } from '../platform/logger.ts';
import type { Transport, TransportOwner } from '../transport/transport.ts';

const MAX_NODE_ID = 2 ** 32 - 1;
const NODE_ID_RULE = `a node id is a whole number from 1 to ${MAX_NODE_ID}`;
const LOG_LEVELS = ['debug', 'info', 'warn', 'error'] as const;

const defaults = { ...DEFAULT_GROUP_OPTIONS, ...DEFAULT_STORE_OPTIONS };
const nodeId = z.int(NODE_ID_RULE).min(1, NODE_ID_RULE).max(MAX_NODE_ID, NODE_ID_RULE);
const count = z.int().min(1);

const schema = z.strictObject({
  /** Where the node keeps its data. It is created if need be. Needed unless `storage` is `memory`. */
  dataDir: z.string().min(1).optional(),
  /** This node's id in its cluster. By default the one in `dataDir`, or 1 for a new lone node. */
  id: nodeId.optional(),
  /** The peer address of every founder, this node included, by id. The same list on each. */
  members: z.record(z.string(), z.string()).optional(),
  /** Tells apart clusters that are founded with the same `members`. */
  clusterName: z.string().max(256).default(''),

  /** Where to listen for peers. By default this node's address in `members`, if it has one. */
  listenPeer: z.string().optional(),
  /** Where to listen for remote clients. By default nowhere. */
  listenClient: z.string().optional(),
  /** The address that clients are sent to, where it differs from `listenClient`. */
  advertiseClient: z.string().optional(),

  /** `wal`, the default, is durable. `memory` loses everything when the engine stops. */
  storage: z.enum(['wal', 'memory']).default('wal'),
  /** How much of the log's tail is kept in memory. */
  logCacheBytes: count.optional(),
  /** The size at which the log starts a new file. */
  logSegmentBytes: count
    .min(1024)
    .max(2 ** 30)
    .optional(),

  /** How often the leader makes itself heard. */
  heartbeatMs: count.default(defaults.heartbeatMs),
  /** A follower that hears nothing for between once and twice this long seeks election. */
  electionTimeoutMs: count.default(defaults.electionTimeoutMs),
  /** A leader whose flush has been pending this long steps down. */
  diskStallMs: count.default(defaults.diskStallMs),

  /** With `false`, a node that does not lead answers `NOT_LEADER` instead of passing calls on. */
  forwarding: z.boolean().default(defaults.forwarding),
  /** The level of a read that names none. */
  consistency: z.enum(CONSISTENCY_LEVELS).default(defaults.consistency),
  /** With `false`, a read that names another level is refused. */
  allowConsistencyOverride: z.boolean().default(defaults.allowConsistencyOverride),

  /** The longest key. */
  maxKeyBytes: count.max(REQUEST_BYTES_CEILING).default(defaults.maxKeyBytes),
  /** The most that the keys and values of one request may add up to. */
  maxRequestBytes: count.max(REQUEST_BYTES_CEILING).default(defaults.maxRequestBytes),
  /** How many writes, and how many reads, may wait on this node before it answers `RATE_LIMITED`. */
  maxWaitingCalls: count.default(defaults.maxWaitingCalls),
  /** How many bytes of writes may wait on this node before it answers `RATE_LIMITED`. */
  maxWaitingBytes: count.default(defaults.maxWaitingBytes),

  /** Carries messages between nodes in place of gRPC. `MemoryNetwork` supplies one for tests. */
  transport: z
    .custom<(owner: TransportOwner) => Transport>(
      (value) => typeof value === 'function',
      'it must be a function',
    )
    .optional(),

  /** Where the engine reports what it does. By default it is silent. */
  logger: z
    .custom<Logger>(isLogger, `a logger has the methods ${LOG_LEVELS.join(', ')}`)
    .optional(),
});

/** How to start an engine. */
export type EngineOptions = z.input<typeof schema>;

/** The options, checked and with their defaults. */
export type Settings = Omit<z.output<typeof schema>, 'members'> & {
  readonly members: ReadonlyMap<number, string> | undefined;
};

export function invalidConfig(problem: string): KeelsonError {
  return new KeelsonError('INVALID_CONFIG', problem);
}

export function readOptions(input: string | EngineOptions): Settings {
  const parsed = schema.safeParse(typeof input === 'string' ? { dataDir: input } : input);
  if (!parsed.success) throw invalidConfig(parsed.error.issues.map(describeIssue).join('; '));
  const { members, ...rest } = parsed.data;
  const settings = { ...rest, members: members && readMembers(members) };
  checkTogether(settings);
  return settings;
}

function describeIssue({ path, message }: z.core.$ZodIssue): string {
  return `${path.length > 0 ? `Option ${path.join('.')}` : 'Options'}: ${message}`;
}

function readMembers(members: Record<string, string>): Map<number, string> {
  const addresses = new Map<number, string>();
  for (const [id, address] of Object.entries(members)) {
    if (!/^[1-9]\d*$/.test(id) || Number(id) > MAX_NODE_ID) {
      throw invalidConfig(`Option members names node ${JSON.stringify(id)}, but ${NODE_ID_RULE}`);
    }
    if (parseAddress(address).port === 0) {
      throw invalidConfig(`Option members gives node ${id} port 0, where no peer could find it`);
    }
    if ([...addresses.values()].includes(address)) {
      throw invalidConfig(`Option members gives the address ${address} to two nodes`);
    }
    addresses.set(Number(id), address);
  }
  return addresses;
}

function checkTogether(settings: Settings): void {
  const { id, members, heartbeatMs, electionTimeoutMs } = settings;
  if (settings.storage !== 'memory' && settings.dataDir === undefined) {
    throw invalidConfig("Option dataDir is needed, unless storage is 'memory'");
  }
  if (members && id === undefined) {
    throw invalidConfig('Option id is needed, to say which of the members this node is');
  }
  if (members && id !== undefined && !members.has(id)) {
    throw invalidConfig(`Option members must include this node, whose id is ${id}`);
  }
  if (electionTimeoutMs < 3 * heartbeatMs) {
    const rule = `at least three times heartbeatMs, which is ${heartbeatMs}`;
    throw invalidConfig(`Option electionTimeoutMs is ${electionTimeoutMs}, but must be ${rule}`);
  }
  if (settings.advertiseClient !== undefined) parseAddress(settings.advertiseClient);
}

function isLogger(value: unknown): boolean {
  return LOG_LEVELS.every((level) => typeof (value as Partial<Logger>)?.[level] === 'function');
}
