// The workloads of a `GroupHost`.
import type { WaitOptions } from '../../base/wait.ts';
import type { Entry } from '../../client/keys/entry.ts';
import type { GroupHost } from '../../framework/group-host/group-host.ts';
import { History } from '../checker/history.ts';
import {
  type KeyValueCall,
  type KeyValueOutput,
  keyValueModel,
} from '../checker/key-value-model.ts';
import { Violation } from '../violation.ts';
import { isUnknown, unless } from './actor.ts';
import { keyAt, requireLinearizable, WRITES_PER_KEY } from './linearizable.ts';
import type { ClientProcess, Workload, WorkloadContext, WorkloadRun } from './workload.ts';

const WATCH_POLLS = 100;

/** Each group adds up its commands, and emits each total. */
export type CounterHost = GroupHost<number, number, null, number, number>;

export interface HostClient {
  readonly host: CounterHost;
  readonly wait: WaitOptions;
}

/** All nodes read, write, swap and delete one key of the metadata, linearizably. A watch keeps up with its node. */
export const metadata: Workload<HostClient> = {
  name: 'metadata',
  begin: (context) => new MetadataRun(context),
};

class MetadataRun implements WorkloadRun<HostClient> {
  readonly #context: WorkloadContext;
  readonly #history = new History<KeyValueCall, KeyValueOutput>();
  #writes = 0;

  constructor(context: WorkloadContext) {
    this.#context = context;
  }

  async step(client: HostClient): Promise<void> {
    await this.#write(client).catch(unless('UNSUPPORTED_VERSION'));
  }

  async read(client: HostClient, process: ClientProcess): Promise<void> {
    const stream = client.host.metadata.watch();
    let latest: readonly Entry[] = [];
    void (async (): Promise<void> => {
      for await (latest of stream);
    })();
    try {
      await this.#get(client, keyAt(this.#writes));
      for (let left = WATCH_POLLS; left > 0; left--) {
        await process.sleep(this.#context.dice.spread(1, 100));
        const now = await client.host.metadata.list({ ...client.wait, consistency: 'eventual' });
        if (describe(now) === describe(latest)) return;
      }
      throw new Violation(
        'a watch keeps up',
        `Node ${client.host.id} stays at ${describe(latest)}`,
      );
    } finally {
      await stream.close();
    }
  }

  async verify(client: HostClient): Promise<void> {
    for (let write = 0; write < this.#writes; write += WRITES_PER_KEY)
      await this.#get(client, keyAt(write));
    requireLinearizable(keyValueModel, this.#history);
  }

  async #write(client: HostClient): Promise<void> {
    const [map, { wait }] = [client.host.metadata, client];
    const type = this.#context.dice.pick([
      'put',
      'compareAndSwap',
      'compareAndSwap',
      'delete',
    ] as const);
    const [key, value] = [keyAt(this.#writes), `v${this.#writes++}`];
    if (type === 'put') {
      await this.#history.record(
        { type, key, value },
        async () => void (await map.put(key, value, wait)),
      );
    } else if (type === 'delete') {
      await this.#history.record({ type, key }, async () => (await map.delete(key, wait)).deleted);
    } else {
      // No value is written twice, so to expect a revision is to expect its value.
      const seen = await map.get(key, { ...wait, consistency: 'eventual' });
      const options = { ...wait, ifRevision: seen?.revision ?? 0 };
      await this.#history.record(
        { type, key, expected: seen?.text(), value },
        async () => (await map.put(key, value, options)).written,
      );
    }
    this.#context.reach(`metadata: ${type}`);
  }

  #get({ host, wait }: HostClient, key: string): Promise<unknown> {
    const consistency = this.#context.dice.pick(['linearizable', 'lease'] as const);
    return this.#history.record({ type: 'get', key }, async () =>
      (await host.metadata.get(key, { ...wait, consistency }))?.text(),
    );
  }
}

function describe(entries: readonly Entry[]): string {
  return entries.map(({ key, revision }) => `${key}@${revision}`).join();
}

/** A group's events come in order and once, and no two nodes are told of different leaders in one term. */
export const groupStreams: Workload<HostClient> = {
  name: 'group streams',
  begin({ dice, reach }) {
    const leaders = new Map<number, number>();
    const totals = new Set<number>();
    const name = `shard-${dice.integer(1, 2)}`;
    /** The commands that may have applied. */
    let possible = 0;

    const checkEvents = async (events: AsyncIterable<number>): Promise<void> => {
      let last = 0;
      for await (const total of events) {
        if (total <= last) throw new Violation('events in order', `${total} came after ${last}`);
        last = total;
        reach('group streams: event');
      }
    };
    const checkLeaders = async (stream: ReturnType<CounterHost['watchLeader']>): Promise<void> => {
      let lastTerm = 0;
      for await (const leader of stream) {
        if (!leader) continue;
        const { id, term } = leader;
        if (term < lastTerm || (leaders.get(term) ?? id) !== id)
          throw new Violation(
            'leaders in order',
            `${id} of term ${term} came after term ${lastTerm}`,
          );
        leaders.set(term, id);
        lastTerm = term;
      }
    };

    return {
      async step({ host, wait }) {
        possible++;
        const proposing = host.group(name).propose(1, wait);
        proposing.catch((error) => isUnknown(error) || possible--);
        // Before it exists, a shard is unknown.
        const total = await proposing.catch(unless('UNKNOWN_GROUP'));
        if (total === undefined) return;
        if (totals.has(total))
          throw new Violation('one result each', `Two commands came to ${total}`);
        totals.add(total);
      },
      async read({ host }, process) {
        const [group, over] = [host.group(name), new AbortController()];
        const { signal } = over;
        await Promise.all([
          checkEvents(group.events({ signal })).catch(unless('UNKNOWN_GROUP', 'NO_REPLICA')),
          checkLeaders(group.watchLeader({ signal })).catch(unless('UNKNOWN_GROUP')),
          process.sleep(dice.spread(100, 3000)).then(() => over.abort()),
        ]);
      },
      async verify({ host, wait }) {
        const total = await host.group(name).read(null, wait);
        const highest = Math.max(0, ...totals);
        if (total < highest)
          throw new Violation('no write is lost', `The total ${highest} fell to ${total}`);
        if (total > possible)
          throw new Violation('each write applied once', `${possible} commands came to ${total}`);
      },
    };
  },
};
