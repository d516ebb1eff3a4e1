import { fromText } from '../../base/byte-string.ts';
import type { Client } from '../../client/client.ts';
import { WatchRequest, WatchResponse } from '../../protocol/generated/etcd_watch.ts';
import { decode, encode } from '../../protocol/protobuf/protobuf.ts';
import type { Pipe } from '../../rpc/pipe.ts';
import { Violation } from '../violation.ts';
import { eventually } from './waiting.ts';
import type { Workload, WorkloadContext, WorkloadRun } from './workload.ts';

const KEY = 'etcd-feed';

/**
 * One key is written, and watched through etcd's API by a client that moves from node to node. As
 * etcd's own does, it resumes after the last event or notice. It must get each version once, in order.
 */
export const etcdWatches: Workload<Client> = {
  name: 'etcd watches',
  begin: (context) => new EtcdWatches(context),
};

class EtcdWatches implements WorkloadRun<Client> {
  readonly #context: WorkloadContext;
  #pipe: Pipe | undefined;
  #nextRevision = 1;
  /** Undefined after a compaction has overtaken the watch. */
  #version: number | undefined = 0;
  #problem: string | undefined;

  constructor(context: WorkloadContext) {
    this.#context = context;
  }

  async step(client: Client): Promise<void> {
    const { dice } = this.#context;
    this.#check();
    if (!this.#pipe || dice.chance(0.1)) this.#connect();
    else if (dice.chance(0.3)) this.#pipe.send(encode(WatchRequest, { progressRequest: {} }));
    await client.put(KEY, 'x'.repeat(dice.spread(1, 300)));
  }

  async verify(client: Client): Promise<void> {
    // Its node may have gone with no word.
    this.#connect();
    // The first may come in the replay, and the second must come live.
    await this.#putAndAwait(client);
    await this.#putAndAwait(client);
    this.#pipe?.close();
  }

  async #putAndAwait(client: Client): Promise<void> {
    const { revision } = await client.put(KEY, '');
    await eventually(this.#context, 'watchers catch up', () => {
      this.#check();
      if (this.#nextRevision > revision) return undefined;
      if (!this.#pipe) this.#connect();
      return `An etcd watch is at revision ${this.#nextRevision - 1} of ${revision}`;
    });
  }

  #check(): void {
    if (this.#problem)
      throw new Violation('watches have no gap, duplicate or step back', this.#problem);
  }

  #connect(): void {
    this.#pipe?.close();
    this.#pipe = this.#context.dialEtcdWatch?.();
    this.#pipe?.listen({
      message: (message) => this.#take(decode(WatchResponse, message)),
      drained: () => {},
      closed: () => this.#disconnect(),
    });
    const [startRevision, progressNotify] = [this.#nextRevision, this.#context.dice.chance(0.5)];
    const createRequest = { key: fromText(KEY), startRevision, progressNotify };
    this.#pipe?.send(encode(WatchRequest, { createRequest }));
  }

  #disconnect(): void {
    this.#pipe?.close();
    this.#pipe = undefined;
  }

  #take({ canceled, compactRevision, created, events, header }: WatchResponse): void {
    const { reach } = this.#context;
    if (compactRevision > 0) {
      reach('etcd watches: overtaken by compaction');
      [this.#nextRevision, this.#version] = [
        Math.max(this.#nextRevision, compactRevision),
        undefined,
      ];
    }
    if (canceled) this.#disconnect();
    if (created || canceled) return;
    for (const { kv } of events) {
      if (kv.revision < this.#nextRevision || kv.version !== (this.#version ?? kv.version - 1) + 1)
        this.#problem ??= `An etcd watch was given version ${kv.version} after ${this.#version}`;
      [this.#nextRevision, this.#version] = [kv.revision + 1, kv.version];
    }
    reach(events.length > 0 ? 'etcd watches: event' : 'etcd watches: progress notice');
    if (events.length > 0) return;
    if (header.revision + 1 < this.#nextRevision)
      this.#problem ??= `A notice took an etcd watch from ${this.#nextRevision - 1} to ${header.revision}`;
    this.#nextRevision = header.revision + 1;
  }
}
