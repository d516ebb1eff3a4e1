import type { Permission } from '../../client/admin/access.ts';
import type { Client } from '../../client/client.ts';
import { Violation } from '../violation.ts';
import { thenCleanUp, unless } from './actor.ts';
import { passwordOf } from './logins.ts';
import type { ClientProcess, Workload, WorkloadContext, WorkloadRun } from './workload.ts';

const ROOT = 'root';
/** It has root's role, and makes the changes. Root can end its logins, and with them any change still on its way. */
const ADMIN = 'admin';
/** In a sharded store, they are likely to be in different shards. */
const KEYS = ['guarded/a', 'guarded/b'] as const;
const RIGHTS = ['read', 'write', 'readWrite', undefined] as const;
const CALLS_PER_VISIT = 12;
const MAX_IDLE_MS = 200;
const ifDenied = unless('PERMISSION_DENIED');

interface Rules {
  readonly hasRole: boolean;
  /** What the role may do with each key. */
  readonly rights: Readonly<Record<string, Permission['right'] | undefined>>;
}

/** A user, and a role of the same name. */
interface Tenant {
  readonly name: string;
  /** Its rules from the start, and after each change that has been sent. */
  readonly history: Rules[];
  /** How many of those changes have been acknowledged. The next is sent only once all have. */
  acknowledged: number;
}

/**
 * Access control is on, and the rights of users change while they work. Each call is allowed or denied
 * by rules that held while it ran, a denied write leaves no trace, and a stranger reaches no key.
 */
export const permissions: Workload<Client> = {
  name: 'permissions',
  runsAlone: true,
  begin: (context) => new Permissions(context),
};

class Permissions implements WorkloadRun<Client> {
  readonly #context: WorkloadContext;
  readonly #tenants: Tenant[] = [];
  /** Each write has a value of its own. */
  readonly #denied = new Set<string>();
  readonly #seen = new Set<string>();
  #names = 0;
  #hasAdmin = false;
  #isEnabled = false;

  constructor(context: WorkloadContext) {
    this.#context = context;
  }

  async step(client: Client, process: ClientProcess): Promise<void> {
    const tenant = this.#tenants.at(-1);
    const visits = tenant && this.#context.dice.chance(0.6);
    const work = visits ? this.#visit(client, process, tenant) : this.#administer(client, process);
    await thenCleanUp(work.catch(unless('UNKNOWN_USER')), () => client.logout());
  }

  async read(client: Client): Promise<void> {
    if (!this.#isEnabled) return;
    const key = this.#context.dice.pick(KEYS);
    const isServed = await client.get(key).then(() => true, ifDenied);
    if (isServed) throw broken(`${key} was read with no login`);
    this.#context.reach('permissions: a stranger is refused');
  }

  async reopen(client: Client): Promise<void> {
    if (!this.#hasAdmin) return;
    await logIn(client, ROOT);
    await client.access.setPassword(ADMIN, 'another');
    await client.access.disable();
    await client.logout();
  }

  async verify(client: Client): Promise<void> {
    for (const key of KEYS) await this.#get(client, key);
    const trace = [...this.#seen].find((value) => this.#denied.has(value));
    if (trace) throw broken(`The write of ${trace} was denied, and has been read`);
  }

  async #administer(client: Client, process: ClientProcess): Promise<void> {
    if (!this.#hasAdmin) await this.#addAdmin(client);
    await logIn(client, ADMIN);
    if (!this.#isEnabled) await client.access.enable();
    this.#isEnabled = true;
    for (let call = 0; call < CALLS_PER_VISIT; call++) {
      const tenant = this.#tenants.at(-1);
      if (tenant && tenant.acknowledged === tenant.history.length - 1)
        await this.#change(client, tenant);
      // Its last change may never be answered.
      else if (!tenant || this.#context.dice.chance(0.2)) await this.#addTenant(client);
      await process.sleep(this.#context.dice.spread(1, MAX_IDLE_MS));
    }
  }

  async #addAdmin(client: Client): Promise<void> {
    // Another client may have done all this, and shut strangers out.
    for (const user of [ROOT, ADMIN])
      await client
        .register(user, passwordOf(user))
        .catch(unless('USER_EXISTS', 'PERMISSION_DENIED'));
    await logIn(client, ROOT);
    await client.access.grantRole(ADMIN, ROOT);
    this.#hasAdmin = true;
  }

  async #addTenant({ access }: Client): Promise<void> {
    const name = `tenant ${this.#names++}`;
    await Promise.all([access.addUser(name, passwordOf(name)), access.addRole(name)]);
    await access.grantRole(name, name);
    this.#tenants.push({ name, history: [{ hasRole: true, rights: {} }], acknowledged: 0 });
  }

  async #change({ access }: Client, tenant: Tenant): Promise<void> {
    const { dice, note } = this.#context;
    const { history, name } = tenant;
    const { hasRole, rights } = history.at(-1) as Rules;
    if (dice.chance(hasRole ? 0.15 : 0.7)) {
      history.push({ hasRole: !hasRole, rights });
      await (hasRole ? access.revokeRole(name, name) : access.grantRole(name, name));
    } else {
      const key = dice.pick(KEYS);
      const right = dice.pick(RIGHTS.filter((each) => each !== rights[key]));
      history.push({ hasRole, rights: { ...rights, [key]: right } });
      if (right) await access.grantPermission(name, { keys: key, right });
      else await access.revokePermission(name, key);
    }
    note(`${name} has ${JSON.stringify(history[++tenant.acknowledged])}`);
  }

  async #visit(client: Client, process: ClientProcess, tenant: Tenant): Promise<void> {
    const { dice, reach } = this.#context;
    await logIn(client, tenant.name);
    for (let call = 0; call < CALLS_PER_VISIT; call++) {
      const [key, need] = [dice.pick(KEYS), dice.pick(['read', 'write'] as const)];
      const [value, since] = [`value ${this.#names++}`, tenant.acknowledged];
      const made = need === 'read' ? this.#get(client, key) : client.put(key, value);
      const isAllowed = (await made.then(() => true, ifDenied)) ?? false;
      const outcome = `${need} ${isAllowed ? 'allowed' : 'denied'}`;
      if (!isAllowed) this.#denied.add(value);
      const held = tenant.history.slice(since);
      if (!held.some((rules) => allows(rules, key, need) === isAllowed))
        throw broken(`${tenant.name} had a ${outcome} on ${key}, under ${JSON.stringify(held)}`);
      reach(`permissions: ${outcome}`);
      await process.sleep(dice.spread(1, MAX_IDLE_MS));
    }
  }

  async #get(client: Client, key: string): Promise<void> {
    const entry = await client.get(key);
    if (entry) this.#seen.add(entry.text());
  }
}

export function logIn(client: Client, user: string): Promise<void> {
  return client.login(user, passwordOf(user), { namespace: 'public' });
}

function allows({ hasRole, rights }: Rules, key: string, need: 'read' | 'write'): boolean {
  return hasRole && (rights[key] === need || rights[key] === 'readWrite');
}

function broken(detail: string): Violation {
  return new Violation('a call has the rights of its caller', detail);
}
