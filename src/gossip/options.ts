import { z } from 'zod';
import { KeelsonError } from '../base/errors.ts';
import type { Logger } from '../platform/logger.ts';
import { parseAddress } from '../platform/sockets/address.ts';
import { DEFAULT_LISTEN_TIMEOUT_MS } from '../platform/sockets/binding.ts';
import { ALL_INTERFACES, readAddress } from '../platform/sockets/typed-address.ts';
import { MAX_NAME_BYTES, MIN_PACKET_BYTES } from './limits.ts';
import { encodeMeta, isName, type Meta, problemOfMeta } from './members/member.ts';
import { type GossipTransport, isGossipTransport } from './transport.ts';

/** Timing and sizes. N is the number of live members. */
export interface GossipTuning {
  /** How often one member is probed. */
  readonly probeIntervalMs: number;
  /** How long a direct probe may take before other ways are tried. */
  readonly probeTimeoutMs: number;
  /** How many members are then asked to probe. */
  readonly indirectProbes: number;
  /** How often news is sent on. */
  readonly gossipIntervalMs: number;
  /** How many members are sent the news in each interval. */
  readonly gossipFanout: number;
  /** How often the whole list is exchanged with one member. */
  readonly exchangeIntervalMs: number;
  /** The largest datagram that is sent or accepted. Give every member the same. */
  readonly maxPacketBytes: number;
  /** News is sent this × ceil(log10(N + 1)) times. */
  readonly retransmitFactor: number;
  /** A confirmed suspicion lasts this × max(1, log10 N) probe intervals. */
  readonly minSuspicionFactor: number;
  /** The same, for one that nobody confirms. */
  readonly maxSuspicionFactor: number;
  /** The limit for a TCP call that no caller gave a timeout. */
  readonly tcpTimeoutMs: number;
  /** How often one missing seed and one dead member are tried again. */
  readonly reconnectIntervalMs: number;
  /** How long a member that is dead or has left stays in the list. */
  readonly forgetAfterMs: number;
}

/** How the application takes part. What a hook throws is logged, and gossip goes on. */
export interface GossipHooks {
  /** Takes what another member sent with `send` or `sendReliable`. */
  onMessage?(data: Uint8Array, details: { from: string; isReliable: boolean }): void;
  /** Takes what another member gave to `broadcast`. */
  onBroadcast?(data: Uint8Array, details: { from: string }): void;
  /** Gives the application's state, up to 4 MiB, for each full exchange. */
  localState?(): string | Uint8Array;
  /** Takes the other side's `localState`. */
  mergeState?(state: Uint8Array, details: { from: string; isJoin: boolean }): void;
}

/** A field of `GossipTuning` overrides the preset. */
export interface MemberlistOptions extends Partial<GossipTuning> {
  /** Unique in the cluster, and up to 64 bytes. */
  readonly id: string;
  /** Bound for UDP and TCP. Port 0 picks a free one. The default is `127.0.0.1:7946`. */
  readonly listen?: string | undefined;
  /** How long to wait for `listen`, if that name or address is not up yet. The default is 30,000. */
  readonly listenTimeoutMs?: number | undefined;
  /** Where the others reach this member, if not at `listen`. Port 0 is the port that was bound. */
  readonly advertise?: string | undefined;
  /** Packets with another name are dropped. The default is `keelson`. */
  readonly clusterName?: string | undefined;
  /** Shown to every member. Up to 512 bytes as JSON. */
  readonly meta?: Meta | undefined;
  /** Turns encryption on. Each is 32 random bytes. The first encrypts, and all decrypt. */
  readonly keys?: readonly Uint8Array[] | undefined;
  /** The default is `lan`. */
  readonly preset?: 'lan' | 'wan' | 'loopback' | undefined;
  /** Lets the application send its own messages and state along. */
  readonly hooks?: GossipHooks | undefined;
  /** Carries the packets in place of UDP and TCP. Its address then stands for `listen`. */
  readonly transport?: GossipTransport | undefined;
  /** By default nothing is logged. */
  readonly logger?: Logger | undefined;
}

export interface Settings extends GossipTuning {
  readonly id: string;
  readonly listen: string;
  readonly listenTimeoutMs: number;
  readonly advertise: string | undefined;
  readonly clusterName: string;
  /** Encoded. */
  readonly meta: string;
  readonly hooks: GossipHooks;
}

const LAN: GossipTuning = {
  probeIntervalMs: 1000,
  probeTimeoutMs: 500,
  indirectProbes: 3,
  gossipIntervalMs: 200,
  gossipFanout: 3,
  exchangeIntervalMs: 30_000,
  maxPacketBytes: 1400,
  retransmitFactor: 4,
  minSuspicionFactor: 4,
  maxSuspicionFactor: 24,
  tcpTimeoutMs: 10_000,
  reconnectIntervalMs: 10_000,
  forgetAfterMs: 300_000,
};

const PRESETS: Record<NonNullable<MemberlistOptions['preset']>, GossipTuning> = {
  lan: LAN,
  wan: {
    ...LAN,
    probeIntervalMs: 5000,
    probeTimeoutMs: 2500,
    gossipIntervalMs: 500,
    gossipFanout: 4,
    exchangeIntervalMs: 60_000,
    minSuspicionFactor: 6,
    maxSuspicionFactor: 36,
    tcpTimeoutMs: 30_000,
    reconnectIntervalMs: 30_000,
    forgetAfterMs: 1_800_000,
  },
  loopback: {
    ...LAN,
    probeIntervalMs: 250,
    probeTimeoutMs: 100,
    gossipIntervalMs: 50,
    exchangeIntervalMs: 5000,
    tcpTimeoutMs: 2000,
    reconnectIntervalMs: 1000,
    forgetAfterMs: 60_000,
  },
};

/** A lone surrogate would come out of UTF-8 as another name. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}]/u;
const ANY_INTERFACE = /^[0.:]+$/;
const DAY_MS = 86_400_000;

const name = z
  .string()
  .refine(
    (text) => isName(text) && !UNPRINTABLE.test(text),
    `must be 1 to ${MAX_NAME_BYTES} bytes of printable text`,
  );
const duration = z.number().min(1).max(DAY_MS).optional();
const factor = z.number().min(1).max(1000).optional();
const callback = z.custom((value) => typeof value === 'function', 'must be a function');
const hook = callback.optional();

const schema = z.strictObject({
  id: name,
  listen: z
    .string()
    .default('127.0.0.1:7946')
    .transform((text) => readAddress(text, ALL_INTERFACES).address),
  listenTimeoutMs: z.number().min(0).max(DAY_MS).default(DEFAULT_LISTEN_TIMEOUT_MS),
  advertise: z.string().optional(),
  clusterName: name.default('keelson'),
  meta: z.unknown().optional(),
  keys: z.unknown().optional(),
  preset: z.enum(['lan', 'wan', 'loopback']).default('lan'),
  hooks: z
    .object({ onMessage: hook, onBroadcast: hook, localState: hook, mergeState: hook })
    .optional(),
  transport: z
    .custom<GossipTransport>(
      isGossipTransport,
      'needs an address of the form name:port, and the methods receive, send, call and close',
    )
    .optional(),
  logger: z.object({ debug: callback, info: callback, warn: callback, error: callback }).optional(),
  probeIntervalMs: duration,
  probeTimeoutMs: duration,
  indirectProbes: z.int().min(0).max(32).optional(),
  gossipIntervalMs: duration,
  gossipFanout: z.int().min(1).max(32).optional(),
  exchangeIntervalMs: duration,
  maxPacketBytes: z.int().min(MIN_PACKET_BYTES).max(65_000).optional(),
  retransmitFactor: z.int().min(1).max(32).optional(),
  minSuspicionFactor: factor,
  maxSuspicionFactor: factor,
  tcpTimeoutMs: duration,
  reconnectIntervalMs: duration,
  forgetAfterMs: duration,
});

function invalid(problem: string): KeelsonError {
  return new KeelsonError('INVALID_CONFIG', `Invalid gossip options: ${problem}`);
}

/** Checks the options and fills in the rest. The keyring checks the keys. */
export function toSettings(options: MemberlistOptions): Settings {
  const { data, error } = schema.safeParse(options);
  if (error) {
    throw invalid(
      error.issues.map(({ path, message }) => [...path, message].join(': ')).join('; '),
    );
  }
  const { id, listenTimeoutMs, advertise, clusterName, preset, transport } = data;
  if (transport && options.listen !== undefined)
    throw invalid('give listen or transport, not both');
  const listen = transport?.address ?? data.listen;
  const { meta = {}, hooks = {} } = options;
  const metaProblem = problemOfMeta(meta);
  if (metaProblem) throw invalid(`meta ${metaProblem}`);
  if (ANY_INTERFACE.test(parseAddress(advertise ?? listen).host)) {
    throw invalid(`others cannot reach ${advertise ?? listen}, so set advertise to where they can`);
  }

  const tuning = { ...PRESETS[preset] };
  for (const key of Object.keys(tuning) as (keyof GossipTuning)[]) {
    tuning[key] = data[key] ?? tuning[key];
  }
  const { probeTimeoutMs, probeIntervalMs } = tuning;
  if (probeTimeoutMs >= probeIntervalMs) {
    throw invalid(
      `probeTimeoutMs (${probeTimeoutMs}) must be below probeIntervalMs (${probeIntervalMs})`,
    );
  }
  if (tuning.minSuspicionFactor > tuning.maxSuspicionFactor) {
    throw invalid('minSuspicionFactor must not be above maxSuspicionFactor');
  }
  return {
    ...tuning,
    id,
    listen,
    listenTimeoutMs,
    advertise,
    clusterName,
    meta: encodeMeta(meta),
    hooks,
  };
}
