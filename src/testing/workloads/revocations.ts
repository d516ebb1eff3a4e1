import type { Client } from '../../client/client.ts';
import { Violation } from '../violation.ts';
import { thenCleanUp, unless } from './actor.ts';
import { passwordOf } from './logins.ts';
import type { ClientProcess, Workload, WorkloadContext, WorkloadRun } from './workload.ts';

const PREFIX = 'guest/';
const ROOT = 'root';
const CALLS_PER_VISIT = 12;
const MAX_IDLE_MS = 300;
const ifLoggedOut = unless('UNKNOWN_USER');

interface Guest {
  readonly name: string;
  /** Root has been told that the login is over. */
  isBarred: boolean;
}

/**
 * Root removes users, or changes their passwords, while they work. From when that is acknowledged their
 * logins reach no key, and a new user of the same name finds none of theirs.
 */
export const revocations: Workload<Client> = {
  name: 'revocations',
  begin: (context) => new Revocations(context),
};

class Revocations implements WorkloadRun<Client> {
  readonly #context: WorkloadContext;
  /** Those who have logged in, and whom root has not turned to yet. */
  readonly #guests: Guest[] = [];
  #visits = 0;
  #hasRoot = false;

  constructor(context: WorkloadContext) {
    this.#context = context;
  }

  async step(client: Client, process: ClientProcess): Promise<void> {
    const guest = this.#context.dice.chance(0.8) ? this.#guests.pop() : undefined;
    const work = guest ? this.#bar(client, guest) : this.#visit(client, process);
    await thenCleanUp(work.catch(ifLoggedOut), () => client.logout());
  }

  async verify(client: Client): Promise<void> {
    const [stray] = await client.scan({ prefix: PREFIX }).toArray();
    if (stray) throw leak(`${stray.key} of ${stray.text()} is in the public namespace`);
  }

  async #visit(client: Client, process: ClientProcess): Promise<void> {
    const { dice } = this.#context;
    const guest = { name: `guest ${this.#visits++}`, isBarred: false };
    await client.register(guest.name, passwordOf(guest.name));
    await client.login(guest.name, passwordOf(guest.name));
    this.#guests.push(guest);
    for (let call = 0; call < CALLS_PER_VISIT; call++) {
      const [{ isBarred }, key] = [guest, PREFIX + dice.integer(0, 3)];
      if (isBarred) this.#context.reach('revocations: a barred login is tried');
      await (dice.chance(0.5) ? client.put(key, guest.name) : client.get(key));
      if (isBarred) {
        const detail = `${guest.name} has reached ${key} after its login was ended`;
        throw new Violation('a change of access holds once it is acknowledged', detail);
      }
      // At once if it can, since a shard that has not been told soon will be.
      for (let leftMs = dice.spread(1, MAX_IDLE_MS); leftMs > 0 && !guest.isBarred; leftMs -= 10)
        await process.sleep(10);
    }
  }

  async #bar(client: Client, guest: Guest): Promise<void> {
    const { name } = guest;
    if (!this.#hasRoot) await client.register(ROOT, passwordOf(ROOT)).catch(unless('USER_EXISTS'));
    this.#hasRoot = true;
    await client.login(ROOT, passwordOf(ROOT));
    const removes = this.#context.dice.chance(0.5);
    await (removes ? client.access.removeUser(name) : client.access.setPassword(name, 'another'));
    guest.isBarred = true;
    this.#context.note(`${name} is ${removes ? 'removed' : 'given a new password'}`);
    if (!removes) return;
    await client.register(name, 'another');
    await client.login(name, 'another');
    const [left] = await client.scan({ prefix: PREFIX }).toArray();
    if (left) throw leak(`The second ${name} can see ${left.key} of ${left.text()}`);
  }
}

function leak(detail: string): Violation {
  return new Violation('namespaces are private', detail);
}
