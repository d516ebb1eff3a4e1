import type { Client } from '../../../client/client.ts';
import type { Collection } from '../../../client/recipes/collection.ts';
import { Violation } from '../../violation.ts';
import { isUnknown, unless } from '../actor.ts';
import type { Workload, WorkloadContext, WorkloadRun } from '../workload.ts';

const PREFIX = 'recipes/';
const LISTS = 'lists/';
const UPDATES_PER_LIST = 20;
const MAX_WAIT_MS = 3000;

const listsOf = (client: Client): Collection<number[]> => client.prefixed(PREFIX).collection(LISTS);
const listFor = (update: number): string => String(Math.floor(update / UPDATES_PER_LIST));

/** Updates add their numbers to lists, in a collection under a prefix. None is lost, or there twice. */
export const updates: Workload<Client> = {
  name: 'updates',
  begin: (context) => new Updates(context),
};

class Updates implements WorkloadRun<Client> {
  readonly #context: WorkloadContext;
  readonly #outcomes: ('unknown' | 'written' | 'refused')[] = [];

  constructor(context: WorkloadContext) {
    this.#context = context;
  }

  async step(client: Client): Promise<void> {
    const { dice, reach } = this.#context;
    const number = this.#outcomes.push('unknown') - 1;
    let calls = 0;
    const append = (item?: { readonly value: number[] }): number[] => {
      if (++calls === 2) reach('recipes: update met a conflict');
      return [...(item?.value ?? []), number];
    };
    // Without a limit of its own, an update outlasts a write whose outcome is unknown.
    const timeoutMs = dice.chance(0.5) ? Math.round(dice.spread(20, MAX_WAIT_MS)) : undefined;
    try {
      await listsOf(client).update(listFor(number), append, { timeoutMs });
      this.#outcomes[number] = 'written';
    } catch (error) {
      if (!isUnknown(error)) this.#outcomes[number] = 'refused';
      unless('ABORTED')(error);
    }
  }

  async verify(client: Client): Promise<void> {
    const items = await listsOf(client).scan().toArray();
    const stored = await client.scan({ prefix: PREFIX + LISTS }).toArray();
    const [inside, outside] = [items, stored].map((all) => all.map(({ key }) => key));
    if (inside?.map((key) => PREFIX + LISTS + key).join() !== outside?.join())
      throw new Violation('a prefix shows its keys and no others', `[${inside}] for [${outside}]`);
    const numbers = items.flatMap(({ value }) => value);
    for (const [number, outcome] of this.#outcomes.entries()) {
      const times = numbers.filter((each) => each === number).length;
      const isRight = outcome === 'unknown' ? times <= 1 : times === Number(outcome === 'written');
      if (!isRight)
        throw new Violation(
          'each update applies once',
          `Update ${number}, ${outcome}, applied ${times} times`,
        );
    }
  }
}
