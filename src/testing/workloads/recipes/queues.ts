import type { Client } from '../../../client/client.ts';
import type { Job } from '../../../client/recipes/job.ts';
import { Violation } from '../../violation.ts';
import { isUnknown, unless } from '../actor.ts';
import { eventually } from '../waiting.ts';
import type { ClientProcess, Workload, WorkloadContext, WorkloadRun } from '../workload.ts';
import { Holders } from './holders.ts';

const QUEUE = 'recipes/queue';
/** So that the last check can empty the queue in its time. */
const MAX_BACKLOG = 12;
const MAX_WAIT_MS = 3000;
const MAX_WORK_MS = 6000;

interface Pushed {
  push: 'unknown' | 'acknowledged' | 'refused';
  /** The jobs whose pushes were acknowledged before this one began. */
  readonly earlier: readonly Pushed[];
  readonly takers: Holders;
  /** A taker has called `done`, and then when that was confirmed. */
  mayBeDone?: boolean;
  doneAtMs?: number;
}

/** Each job is delivered until it is done, to one taker at a time, and in order. */
export const queues: Workload<Client> = {
  name: 'queues',
  begin: (context) => new Queues(context),
};

class Queues implements WorkloadRun<Client> {
  readonly #context: WorkloadContext;
  readonly #jobs: Pushed[] = [];

  constructor(context: WorkloadContext) {
    this.#context = context;
  }

  async step(client: Client, process: ClientProcess): Promise<void> {
    const { dice, reach } = this.#context;
    if (dice.chance(0.55) && this.#backlog.length < MAX_BACKLOG) return this.#push(client);
    const taken = await this.#take(client, Math.round(dice.spread(20, MAX_WAIT_MS)), process);
    if (!taken) return;
    const [job, pushed] = taken;
    await process.sleep(dice.spread(1, MAX_WORK_MS));
    if (job.signal.aborted) reach('recipes: job lost');
    await (dice.chance(0.2) ? job.retry() : this.#finish(job, pushed));
  }

  async verify(client: Client): Promise<void> {
    const keys = async (): Promise<string[]> =>
      (await client.scan({ prefix: `${QUEUE}/` }).toArray()).map(({ key }) => key);
    await eventually(this.#context, 'an abandoned job goes back', async () =>
      (await keys()).find((key) => /\/take(n|rs)$/.test(key)),
    );
    while ((await keys()).some((key) => key.includes('/jobs/'))) {
      const [job, pushed] = (await this.#take(client, 10 * MAX_WAIT_MS)) ?? [];
      if (!job || !pushed) throw broken('A job is in the queue, and is not delivered');
      if (pushed.earlier.some(({ mayBeDone }) => !mayBeDone))
        throw new Violation(
          'jobs are delivered in order',
          `Job ${job.text()} passed an earlier one`,
        );
      await this.#finish(job, pushed);
    }
    const [lost] = this.#backlog;
    if (lost) throw broken(`Job ${this.#jobs.indexOf(lost)} is gone, and nobody did it`);
  }

  get #backlog(): Pushed[] {
    return this.#jobs.filter(({ push, mayBeDone }) => push === 'acknowledged' && !mayBeDone);
  }

  async #push(client: Client): Promise<void> {
    const text = String(this.#jobs.length);
    const takers = new Holders(this.#context, `job ${text}`);
    const pushed: Pushed = { push: 'unknown', earlier: this.#backlog, takers };
    this.#jobs.push(pushed);
    try {
      await client.queue(QUEUE).push(text);
      pushed.push = 'acknowledged';
    } catch (error) {
      if (!isUnknown(error)) pushed.push = 'refused';
      throw error;
    }
  }

  async #take(
    client: Client,
    timeoutMs: number,
    process?: ClientProcess,
  ): Promise<[Job, Pushed] | undefined> {
    const beganMs = this.#context.nowMs();
    const job = await client.queue(QUEUE).take({ timeoutMs }).catch(unless('ABORTED'));
    if (!job) return undefined;
    const pushed = this.#jobs[Number(job.text())];
    if (!pushed || pushed.push === 'refused') throw broken(`Job ${job.text()} was never pushed`);
    if ((pushed.doneAtMs ?? beganMs) < beganMs) throw broken(`Job ${job.text()} was done already`);
    pushed.takers.add(job, process);
    return [job, pushed];
  }

  async #finish(job: Job, pushed: Pushed): Promise<void> {
    pushed.mayBeDone = true;
    if (!(await job.done())) return;
    if (pushed.doneAtMs !== undefined)
      throw broken(`Job ${job.text()} was confirmed as done twice`);
    pushed.doneAtMs = this.#context.nowMs();
    this.#context.reach('recipes: job done');
  }
}

function broken(detail: string): Violation {
  return new Violation('a job is delivered until it is done', detail);
}
