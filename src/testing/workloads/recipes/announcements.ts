import type { Client } from '../../../client/client.ts';
import type { Announcement } from '../../../client/recipes/announcement.ts';
import { hasLeft } from '../actor.ts';
import { eventually } from '../waiting.ts';
import type { ClientProcess, Workload, WorkloadContext, WorkloadRun } from '../workload.ts';

const PREFIX = 'recipes/announced/';

/** Each client keeps a key announced, and now and then another in its place. In the end just those are there. */
export const announcements: Workload<Client> = {
  name: 'announcements',
  begin: (context) => new Announcements(context),
};

class Announcements implements WorkloadRun<Client> {
  readonly #context: WorkloadContext;
  readonly #open = new Map<
    ClientProcess,
    { readonly key: string; readonly announcement: Announcement }
  >();
  #count = 0;

  constructor(context: WorkloadContext) {
    this.#context = context;
  }

  async step(client: Client, process: ClientProcess): Promise<void> {
    const { dice, reach } = this.#context;
    const known = this.#open.get(process);
    if (!known) {
      const key = PREFIX + this.#count++;
      this.#open.set(process, { key, announcement: await client.announce(key, 'alive') });
    } else if (dice.chance(0.03)) {
      this.#open.delete(process);
      await known.announcement.close();
    } else if (dice.chance(0.1)) {
      await client.delete(known.key);
    } else {
      reach(known.announcement.isLive ? 'recipes: announced' : 'recipes: announcement lapsed');
    }
  }

  async verify(client: Client): Promise<void> {
    await eventually(this.#context, 'the announced keys are those of the living', async () => {
      const found = (await client.scan({ prefix: PREFIX }).toArray()).map(({ key }) => key);
      const open = [...this.#open].filter(([process]) => !process.isGone);
      const stray = found.find((each) => !open.some(([, { key }]) => key === each));
      const [, missing] =
        open.find(
          ([process, { key, announcement }]) =>
            !found.includes(key) && !hasLeft(process, announcement),
        ) ?? [];
      if (stray) return `${stray} has outlived its announcement`;
      return missing && `${missing.key} has not come back, with ${missing.announcement.error}`;
    });
    // Not waited for, since a process may die meanwhile.
    for (const { announcement } of this.#open.values()) void announcement.close();
    this.#open.clear();
  }
}
