import type { Client } from '../../client/client.ts';
import type { ProgressEvent, WatchEvent } from '../../client/watch/events.ts';
import type { Watcher } from '../../client/watch/watcher.ts';
import { Violation } from '../violation.ts';
import { isExpectedFailure, LASTING_FAILURES, unless } from './actor.ts';
import { FEED_KEYS, FEED_PREFIX, Feed, FeedReader } from './feed.ts';
import { eventually } from './waiting.ts';
import type { ClientProcess, Workload, WorkloadContext, WorkloadRun } from './workload.ts';

type Item = WatchEvent | ProgressEvent;

interface Follower {
  readonly watcher: Watcher<Item>;
  readonly reader: FeedReader;
  readonly process: ClientProcess;
  isClosed?: true;
}

/** Clients write a feed and watch it. A watcher gets every event once and in order, or `COMPACTED`. */
export const watches: Workload<Client> = {
  name: 'watches',
  begin: (context) => new Watches(context),
};

class Watches implements WorkloadRun<Client> {
  readonly #context: WorkloadContext;
  readonly #feed = new Feed();
  /** A client has one at most, which goes on between its steps. */
  readonly #followers = new Map<Client, Follower>();
  /** What a follower found, to be thrown by the next step. */
  #finding: unknown;

  constructor(context: WorkloadContext) {
    this.#context = context;
  }

  async step(client: Client, process: ClientProcess): Promise<void> {
    if (this.#finding) throw this.#finding;
    if (this.#context.dice.chance(0.03)) await close(this.#followers.get(client));
    else if (!this.#followers.has(client)) await this.#follow(client, process);
    const reader = this.#followers.get(client)?.reader;
    const version = await this.#write(client);
    reader?.mustSee(version);
  }

  async verify(client: Client): Promise<void> {
    const version = await this.#write(client);
    await eventually(this.#context, 'watchers catch up', () => {
      if (this.#finding) throw this.#finding;
      const late = [...this.#followers.values()].find(
        ({ process, reader }) => !process.isGone && reader.version < version,
      );
      return late && `A watcher is at version ${late.reader.version} of ${version}`;
    });
    for (const follower of this.#followers.values()) await close(follower);
  }

  async #write(client: Client): Promise<number> {
    const value = 'x'.repeat(this.#context.dice.spread(1, 300));
    const { results, revision } = await client.txn({
      do: [...FEED_KEYS.map((key) => ({ put: key, value })), { get: FEED_KEYS[0] }],
    });
    const last = results.at(-1);
    const version = (last?.type === 'get' && last.entry?.version) || 0;
    this.#context.note(`feed version ${version} -> revision ${revision}`);
    this.#feed.learn(version, revision);
    return version;
  }

  async #follow(client: Client, process: ClientProcess): Promise<void> {
    const { dice } = this.#context;
    const start = dice.pick(['now', 'initial', 'past']);
    const known = start === 'past' ? this.#feed.pick(dice) : undefined;
    const watcher = await client
      .watch(
        { prefix: FEED_PREFIX },
        {
          initial: start === 'initial',
          fromRevision: known?.revision,
          previous: true,
          progressMs: dice.pick([200, 10_000, 10_000]),
          bufferEvents: dice.pick([1, 3, 1000]),
        },
      )
      .catch((error) => this.#compacted(error));
    if (!watcher) return;
    const reader = new FeedReader(this.#feed, start === 'initial', known?.version);
    const follower: Follower = { watcher, reader, process };
    this.#followers.set(client, follower);
    this.#consume(follower, dice.chance(0.3))
      .then(() => (follower.isClosed ? undefined : checkIsClosed(client)))
      .catch(unless(...LASTING_FAILURES))
      .catch((error) => this.#compacted(error))
      .catch((error) => {
        this.#finding ??= isExpectedFailure(error) ? gaveUp(error.message) : error;
      })
      .finally(() => this.#followers.delete(client));
  }

  #compacted(error: unknown): undefined {
    if (this.#context.keepsHistory) throw error;
    unless('COMPACTED')(error);
    this.#context.reach('watches: overtaken by compaction');
  }

  async #consume({ watcher, reader, process }: Follower, isSlow: boolean): Promise<void> {
    const { dice, reach } = this.#context;
    for await (const item of watcher) {
      const problem = reader.take(item);
      if (problem) throw new Violation('watches have no gap, duplicate or step back', problem);
      reach(item.type === 'progress' ? 'watches: progress notice' : 'watches: event');
      if (isSlow && dice.chance(0.03)) await process.sleep(dice.spread(10, 1000));
    }
  }
}

async function close(follower: Follower | undefined): Promise<void> {
  if (follower) follower.isClosed = true;
  await follower?.watcher.close();
}

/** A watcher ends by itself only with its client or its engine, and then this call fails. */
async function checkIsClosed(client: Client): Promise<void> {
  const isServed = await client.get(FEED_KEYS[0]).then(() => true, unless('UNKNOWN_USER'));
  if (isServed) throw gaveUp('Its loop has ended');
}

function gaveUp(detail: string): Violation {
  return new Violation('a watcher outlasts any outage', detail);
}
