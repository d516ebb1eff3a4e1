import type { KeelsonError } from '../../../base/errors.ts';
import type { Cluster } from '../../../client/admin/cluster.ts';
import type { MemberChanges } from '../../../client/admin/member-changes.ts';
import type { EngineOptions } from '../../../config/schema.ts';
import type { GroupId } from '../../../protocol/ids.ts';
import type { Runtime } from '../../../server/runtime.ts';

/** One running node. */
export interface Instance<Client> {
  /**
   * For tests that look inside a store.
   * @internal
   */
  readonly service?: unknown;
  /** Resolves when it has stopped, with the failure that stopped it if there was one. */
  readonly stopped: Promise<KeelsonError | undefined>;
  readonly changes: MemberChanges & Partial<Pick<Cluster, 'drain' | 'undrain'>>;
  /** A client in the node's own process. */
  client(timeoutMs: number): Client;
  /** Sums up a group's state as it is now. Replicas must agree on it at each index. */
  fingerprint(group: GroupId): string | undefined;
  /** Its state machine has `applyBatch`. */
  readonly appliesBatches?: boolean;
  waitReady(timeoutMs: number): Promise<unknown>;
  /** Makes one write to a group, if the program has writes that mean nothing to its workloads. */
  write?(group: GroupId, timeoutMs: number): Promise<unknown>;
  snapshot(): Promise<unknown>;
  stop(): Promise<void>;
}

/** What the machines run. */
export interface NodeProgram<Client> {
  start(options: EngineOptions, runtime: Runtime): Promise<Instance<Client>>;
}
