// The rows of the table: what each store is given to do, and the ratio that Keelson aims for.
import type { Load } from './load.ts';
import type { SETUPS } from './setups.ts';

export interface Comparison {
  readonly work: string;
  readonly keelson: keyof typeof SETUPS;
  readonly etcd?: keyof typeof SETUPS;
  readonly load: Partial<Load>;
  /** By default the rate, where more is better. For a time, less is. */
  readonly time?: 'p99Ms' | 'longestGapMs';
  /** It is left out where etcd's Go client is not at hand. */
  readonly needsGo?: boolean;
  /** For the ratio of Keelson's figure to etcd's. */
  readonly target?: number;
}

/** Stands for half the rate at which etcd took puts in the same round. */
export const HALF_OF_ETCD = 0;

const GET = { operation: 'linearizable' } as const;
const GAP = {
  load: { ratePerSec: 200, warmupMs: 2000, measuredMs: 6000 },
  time: 'longestGapMs',
} as const;

export const COMPARISONS: readonly Comparison[] = [
  { work: 'put, embedded (no client hop)', keelson: 'embedded', load: {}, target: 8 },
  { work: 'put, embedded in a worker thread', keelson: 'inWorker', load: {} },
  { work: 'put, our remote client', keelson: 'remote', load: {}, target: 6 },
  {
    work: 'the same after a warm-up of 2 s',
    keelson: 'remote',
    load: { warmupMs: 2000 },
    target: 4.5,
  },
  { work: 'linearizable get, our remote client', keelson: 'remote', load: GET, target: 4 },
  {
    work: 'put from one caller, our remote client',
    keelson: 'remote',
    load: { callers: 1 },
    target: 1.5,
  },
  {
    work: 'the same in its first seconds',
    keelson: 'remote',
    load: { callers: 1, warmupMs: 0 },
    target: 1,
  },
  { work: 'put from 16 callers', keelson: 'remote', load: { callers: 16 }, target: 2.5 },
  { work: 'put over 100 connections', keelson: 'remote', load: { connections: 100 }, target: 3 },
  { work: 'put of 4 KiB', keelson: 'remote', load: { valueBytes: 4096, keys: 1000 }, target: 5 },
  {
    work: 'put of 64 KiB from 32 callers',
    keelson: 'remote',
    load: { valueBytes: 65_536, keys: 1000, callers: 32 },
    target: 2.5,
  },
  { work: 'linearizable get, embedded', keelson: 'embedded', load: GET, target: 40 },
  { work: 'lease get, embedded', keelson: 'embedded', load: { operation: 'lease' }, target: 60 },
  {
    work: 'eventual get, embedded',
    keelson: 'embedded',
    load: { operation: 'eventual' },
    target: 60,
  },
  { work: "put, etcd's client against both", keelson: 'throughEtcdApi', load: {}, target: 1.3 },
  { work: "get, etcd's client against both", keelson: 'throughEtcdApi', load: GET, target: 1.5 },
  {
    work: "Kubernetes' pattern, etcd's client against both",
    keelson: 'underKubernetes',
    etcd: 'etcdUnderKubernetes',
    load: { callers: 64 },
    needsGo: true,
    target: 1.2,
  },
  {
    work: "p99 ms of puts at half of etcd's top rate",
    keelson: 'remote',
    load: { ratePerSec: HALF_OF_ETCD },
    time: 'p99Ms',
    target: 1,
  },
  {
    ...GAP,
    work: 'ms with no write after the leader is killed',
    keelson: 'remoteLosingLeader',
    etcd: 'etcdLosingLeader',
    target: 0.15,
  },
  {
    ...GAP,
    work: 'the same, while lease reads are being made',
    keelson: 'remoteLosingLeaseholder',
    etcd: 'etcdLosingLeader',
    target: 0.7,
  },
  {
    ...GAP,
    work: 'ms with no write after the leader is frozen',
    keelson: 'remoteWithFrozenLeader',
    etcd: 'etcdWithFrozenLeader',
    target: 0.7,
  },
];
