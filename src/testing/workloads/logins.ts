import type { KeelsonError } from '../../base/errors.ts';
import type { Client } from '../../client/client.ts';
import { Violation } from '../violation.ts';
import { BCRYPT_HASHES } from '../world/bcrypt-hashes.ts';
import { thenCleanUp, unless } from './actor.ts';
import type { ClientProcess, Workload, WorkloadContext, WorkloadRun } from './workload.ts';

const PREFIX = 'private/';
const USERS = ['first', 'second', 'third'];
const MAX_IDLE_MS = 1500;

/** Users write under the same prefix. Each must see all of its own keys, and nobody else's. */
export const logins: Workload<Client> = {
  name: 'logins',
  begin: (context) => new Logins(context),
};

class Logins implements WorkloadRun<Client> {
  readonly #context: WorkloadContext;
  /** For each user that is known to be registered, its acknowledged keys. */
  readonly #keys = new Map<string, string[]>();
  /** The users whose password is given again as a hash of bcrypt, as etcd's clients may. */
  readonly #rehashed = new Map<string, 'perhaps' | 'surely'>();
  #writes = 0;

  constructor(context: WorkloadContext) {
    this.#context = context;
  }

  async step(client: Client, process: ClientProcess): Promise<void> {
    const { dice, reach } = this.#context;
    const user = dice.pick(USERS);
    if (!this.#keys.has(user)) {
      await client.register(user, passwordOf(user)).catch(unless('USER_EXISTS'));
      this.#keys.set(user, this.#keys.get(user) ?? []);
    }
    if (!(await this.#logIn(client, user))) return;
    await process.sleep(dice.spread(1, MAX_IDLE_MS));
    const working = this.#work(client, user).catch(unless('UNKNOWN_USER'));
    await thenCleanUp(working, () => client.logout());
    reach((await working) ? 'logins: used' : 'logins: ended while in use');
  }

  async read(client: Client): Promise<void> {
    const consistency = this.#context.dice.pick(['linearizable', 'eventual']);
    const [stray] = await client.scan({ prefix: PREFIX }, { consistency }).toArray();
    if (stray) throw leak(`${stray.key} of ${stray.text()} is in the public namespace`);
  }

  async verify(client: Client): Promise<void> {
    await this.read(client);
    for (const user of this.#keys.keys()) {
      await client.login(user, passwordOf(user));
      await thenCleanUp(this.#check(client, user), () => client.logout());
    }
  }

  /** False if the hash may have been replaced between the check of the password and the login. */
  async #logIn(client: Client, user: string): Promise<boolean> {
    const isRehashed = this.#rehashed.get(user) === 'surely';
    try {
      await client.login(user, passwordOf(user));
    } catch (error) {
      if (
        this.#rehashed.has(user) &&
        !isRehashed &&
        (error as KeelsonError).code === 'WRONG_PASSWORD'
      )
        return false;
      unless('UNKNOWN_USER')(error);
      throw new Violation('fresh reads', `${user} has registered, and a login finds no such user`);
    }
    if (isRehashed) this.#context.reach('logins: checked by bcrypt');
    return true;
  }

  async #rehash(client: Client, user: string): Promise<void> {
    this.#rehashed.set(user, this.#rehashed.get(user) ?? 'perhaps');
    await client.access.change('setPassword', {
      user,
      passwordHash: BCRYPT_HASHES[passwordOf(user)],
    });
    this.#rehashed.set(user, 'surely');
  }

  async #work(client: Client, user: string): Promise<true> {
    if (this.#context.dice.chance(0.1))
      await this.#rehash(client, user).catch(unless('UNSUPPORTED_VERSION'));
    const key = PREFIX + this.#writes++;
    await client.put(key, user);
    this.#context.note(`${user} puts ${key}`);
    this.#keys.get(user)?.push(key);
    await this.#check(client, user);
    return true;
  }

  async #check(client: Client, user: string): Promise<void> {
    const missing = new Set(this.#keys.get(user));
    for await (const entry of client.scan({ prefix: PREFIX })) {
      if (entry.text() !== user) throw leak(`${user} can see ${entry.key} of ${entry.text()}`);
      missing.delete(entry.key);
    }
    if (missing.size > 0)
      throw new Violation('acknowledged writes kept', `${user} cannot see ${[...missing]}`);
  }
}

export function passwordOf(user: string): string {
  return `password of ${user}`;
}

function leak(detail: string): Violation {
  return new Violation('namespaces are private', detail);
}
