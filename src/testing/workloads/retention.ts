import type { Client } from '../../client/client.ts';
import { Violation } from '../violation.ts';
import { unless } from './actor.ts';
import { eventually } from './waiting.ts';
import type { Workload, WorkloadContext, WorkloadRun } from './workload.ts';

const KEY = 'retained';

interface Put {
  readonly revision: number;
  readonly value: string;
  /** Its revision was the present at some later time. */
  readonly sentMs: number;
}

/** A key is written, and read in the past. A revision lasts for `historyMs`, and then goes. */
export const retention: Workload<Client> = {
  name: 'retention',
  begin: (context) => new Retention(context),
};

class Retention implements WorkloadRun<Client> {
  readonly #context: WorkloadContext;
  readonly #puts: Put[] = [];
  #writes = 0;

  constructor(context: WorkloadContext) {
    this.#context = context;
  }

  async step(client: Client): Promise<void> {
    await this.#put(client);
  }

  /** Most often of the oldest revision that must still be there. */
  async read(client: Client): Promise<void> {
    const { dice } = this.#context;
    const oldest = this.#puts.find((put) => this.#isPromised(put));
    const put =
      oldest && dice.chance(0.7) ? oldest : this.#puts.at(-Math.round(dice.spread(1, 200)));
    if (put) await this.#isKept(client, put);
  }

  async verify(client: Client): Promise<void> {
    if (!this.#context.history) return;
    const put = await this.#put(client);
    await this.#put(client);
    await eventually(this.#context, 'the history lasts for historyMs', async () =>
      (await this.#isKept(client, put)) ? `Revision ${put.revision} is still kept` : undefined,
    );
  }

  async #put(client: Client): Promise<Put> {
    const [value, sentMs] = [`${++this.#writes}`, this.#context.nowMs()];
    const put = { revision: (await client.put(KEY, value)).revision, value, sentMs };
    this.#puts.push(put);
    return put;
  }

  #isPromised({ sentMs }: Put): boolean {
    const { history, maxDrift, nowMs } = this.#context;
    if (!history || history.hasByteLimit) return false;
    return (nowMs() - sentMs) * (1 + maxDrift) < history.durationMs;
  }

  async #isKept(client: Client, put: Put): Promise<boolean> {
    const { nowMs, reach } = this.#context;
    const { revision, value, sentMs } = put;
    const found = await client
      .get(KEY, { revision })
      .then((entry) => entry?.text() ?? 'nothing', unless('COMPACTED'));
    if (found === undefined && this.#isPromised(put))
      throw broken(`Revision ${revision} is compacted after ${nowMs() - sentMs} ms`);
    if (found !== undefined && found !== value)
      throw broken(`Revision ${revision} wrote ${value}, and is read with ${found}`);
    if (this.#context.history) reach(`retention: ${found === undefined ? 'compacted' : 'kept'}`);
    return found !== undefined;
  }
}

function broken(detail: string): Violation {
  return new Violation('the history lasts for historyMs', detail);
}
