import { Command } from '../generated/store.ts';
import type { Consistency } from '../node/consistency.ts';
import type { Group } from '../node/group.ts';
import type { Node } from '../node/node.ts';
import type { Reply } from '../node/reply.ts';
import type { RequestId } from '../node/request-id.ts';
import { KeelsonError } from '../platform/errors.ts';
import { encode } from '../platform/protobuf.ts';
import { checkLimits, DEFAULT_LIMITS, type Limits, MAX_RESPONSE_BYTES } from './limits.ts';
import type { GetRequest, Request, Response, Status, WriteResponse } from './requests.ts';
import type { Service, View } from './service.ts';
import { Store } from './store.ts';

export interface StoreOptions extends Limits {
  /** The level of a read that names none. */
  readonly consistency: Consistency;
  /** Whether a read may name another level. */
  readonly allowConsistencyOverride: boolean;
}

export const DEFAULT_STORE_OPTIONS: StoreOptions = {
  ...DEFAULT_LIMITS,
  consistency: 'linearizable',
  allowConsistencyOverride: true,
};

/** The group of a plain cluster. */
export const STORE_GROUP = 0;

/** Checks each request, and takes it to the log or to this node's copy of the store. */
export class StoreService implements Service {
  readonly group: Group<WriteResponse>;
  readonly #node: Node;
  readonly #store: Store;
  readonly #options: StoreOptions;

  static async open(node: Node, options: StoreOptions): Promise<StoreService> {
    const store = new Store();
    return new StoreService(node, await node.openGroup(STORE_GROUP, store), store, options);
  }

  constructor(node: Node, group: Group<WriteResponse>, store: Store, options: StoreOptions) {
    this.group = group;
    this.#node = node;
    this.#store = store;
    this.#options = options;
  }

  get appliedIndex(): number {
    return this.group.appliedIndex;
  }

  view(): View {
    return this.#status();
  }

  onViewChange(callback: () => void): () => void {
    return this.group.leader.onChange(callback);
  }

  handle(request: Request, id: RequestId | undefined, reply: Reply<Response>): void {
    const refusal = checkLimits(request, this.#options) ?? this.group.stopReason;
    if (refusal) reply.reject(refusal);
    else if (request.type === 'get') this.#get(request, reply);
    else if (request.type === 'status') reply.resolve({ type: 'status', status: this.#status() });
    else if (id) this.group.write(id, encode(Command, request), reply);
    else reply.reject(new KeelsonError('INVALID_REQUEST', 'A write needs a request id'));
  }

  #get(request: GetRequest, reply: Reply<Response>): void {
    const { consistency: standard, allowConsistencyOverride } = this.#options;
    const { consistency = standard } = request;
    if (consistency !== standard && !allowConsistencyOverride) {
      const problem = `This server reads only at the level ${standard}, not ${consistency}`;
      reply.reject(new KeelsonError('INVALID_REQUEST', problem));
      return;
    }
    this.group.read(consistency, {
      resolve: () => this.#read(request, reply),
      reject: (error) => reply.reject(error),
    });
  }

  #read({ keys }: GetRequest, reply: Reply<Response>): void {
    const found = keys.map((key) => this.#store.get(key)).filter((one) => one !== undefined);
    const bytes = found.reduce((sum, one) => sum + one.key.length + one.value.length, 0);
    if (bytes <= MAX_RESPONSE_BYTES) {
      reply.resolve({ type: 'get', found, revision: this.#store.revision });
    } else {
      const problem = `The response would have ${bytes} bytes; the limit is ${MAX_RESPONSE_BYTES}`;
      reply.reject(new KeelsonError('INVALID_REQUEST', problem));
    }
  }

  #status(): Status {
    const { revision, keyCount } = this.#store;
    const { maxKeyBytes, maxRequestBytes } = this.#options;
    const limits = { maxKeyBytes, maxRequestBytes };
    return { ...this.#node.statusOf(this.group), revision, keyCount, limits };
  }
}
