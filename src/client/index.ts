export type { Status } from '../kv/requests.ts';
export type { Consistency } from '../node/consistency.ts';
export type { MemberStatus } from '../node/status.ts';
export { type ErrorCode, KeelsonError, type LeaderHint } from '../platform/errors.ts';
export type { WaitOptions } from '../platform/wait.ts';
export type { Bytes } from './arguments.ts';
export type {
  Client,
  ClientOptions,
  CompareAndSwapResult,
  DeleteResult,
  PutResult,
  ReadOptions,
} from './client.ts';
export type { Cluster } from './cluster.ts';
export { type ConnectOptions, connect } from './connect.ts';
export type { Entry } from './entry.ts';
