import { expect } from 'vitest';
import { Load } from './load.ts';
import { clientAt, clientOf, loggedIn, PASSWORD } from './programs.ts';
import { until } from './until.ts';

const EVERY_KEY = { prefix: '' };
const BRIEF_MS = 1000;
const HOUR_MS = 3_600_000;

const described = (entry) =>
  entry && { value: entry.text(), revision: entry.revision, version: entry.version };

/** Clients of each release at work on a store, and a record of all that they were told. */
export class StoreLoad extends Load {
  /** Each acknowledged put of a public key. */
  #puts = [];
  /** What each public key must be in the end. Undefined once it has to go. */
  #expected = new Map();
  #privateKeys = [];
  #watchers = [];
  #visitors = [];
  #lock = { token: 0, turns: 0 };

  /** With `user`, it also uses what only a plain store has: leases, locks and logins. */
  static async start(cluster, releases, user) {
    const load = Object.assign(new StoreLoad(), { cluster, releases, user });
    const clients = await Promise.all(
      releases.map((release) => load.#as(clientOf(release, cluster.endpoints))),
    );
    await Promise.all(clients.map((kv, at) => load.#watch(kv, releases[at].name)));
    await Promise.all(clients.map((kv, at) => load.#begin(kv, releases[at])));
    return load;
  }

  /** Logins are made only here, since the hashing of passwords would starve the nodes. */
  async progress() {
    await Promise.all([super.progress(), ...this.#visitors.map((each) => this.#visit(each))]);
  }

  /** Ends the load. Every node must hold just what was acknowledged, and every watcher have seen it. */
  async expectNothingLost() {
    await this.stop();
    const expected = new Map([...this.#expected].filter(([, entry]) => entry));
    for (const [at, node] of this.cluster.nodes.entries()) {
      const kv = await this.#as(clientAt(this.releases[at % this.releases.length], node));
      await until(async () => expect(await kv.count({ prefix: 'brief/' })).toBe(0));
      const entries = await kv.scan(EVERY_KEY).toArray();
      expect(
        differences(
          entries.map((entry) => [entry.key, described(entry)]),
          expected,
        ),
      ).toEqual([]);
      const isMortal = ({ expiresAtMs, lease }) => expiresAtMs !== undefined || lease !== undefined;
      expect(entries.filter((each) => isMortal(each) !== each.key.startsWith('lasting/'))).toEqual(
        [],
      );
      if (!this.user) continue;
      await kv.login(this.user, PASSWORD);
      const own = await kv.scan(EVERY_KEY).toArray();
      expect(own.map(({ key }) => key)).toEqual(this.#privateKeys.toSorted());
    }
    for (const { puts, keys } of this.#watchers) {
      await until(() => expect(differences(keys, expected)).toEqual([]));
      expect(puts.toSorted()).toEqual(this.#puts.toSorted());
    }
    await this.stop();
  }

  #as(connecting) {
    return this.user ? loggedIn(connecting, this.user) : connecting;
  }

  async #watch(kv, name) {
    const seen = { puts: [], keys: new Map(), revisions: new Map() };
    const watcher = await kv.watch(EVERY_KEY);
    const follow = async () => {
      for await (const { key, revision, entry } of watcher) {
        // A sharded store keeps the order only within a shard.
        if (revision <= seen.revisions.get(key)) throw new Error(`${key} came out of order`);
        seen.revisions.set(key, revision);
        if (entry) seen.keys.set(key, described(entry));
        else seen.keys.delete(key);
        if (entry && !key.startsWith('lock')) seen.puts.push(`${key}@${revision}`);
      }
    };
    follow().catch((error) => this.fail(`the watcher of ${name}`, error));
    this.#watchers.push(seen);
  }

  async #begin(kv, release) {
    const { name } = release;
    // Followers pass these on, so that they cross between the releases both ways.
    for (const node of this.cluster.nodes) {
      const direct = await this.#as(clientAt(release, node));
      this.repeat(`puts of ${name} at node ${node.id}`, async (round) => {
        const key = `put/${name}/${node.id}/${round}`;
        await this.#put(direct, key);
        expect(described(await direct.get(key))).toEqual(this.#expected.get(key));
      });
    }
    this.repeat(`transactions of ${name}`, (round) => this.#transact(kv, `txn/{${name}}`, round));
    this.repeat(`TTL keys of ${name}`, async (round) => {
      await this.#put(kv, `lasting/ttl/${name}/${round}`, { ttlMs: HOUR_MS });
      await this.#put(kv, `brief/ttl/${name}/${round}`, { ttlMs: BRIEF_MS });
    });
    if (!this.user) return;
    this.repeat(`leases of ${name}`, (round) => this.#useLeases(kv, `${name}/${round}`));
    this.repeat(`locks of ${name}`, () => kv.withLock('lock', (lock) => this.#takeTurn(kv, lock)));
    this.#visitors.push({ kv: await clientOf(release, this.cluster.endpoints), name, visits: 0 });
  }

  #record(key, value, revision) {
    const version = (this.#expected.get(key)?.version ?? 0) + 1;
    this.#puts.push(`${key}@${revision}`);
    this.#expected.set(key, key.startsWith('brief/') ? undefined : { value, revision, version });
  }

  async #put(kv, key, options) {
    const value = `value of ${key}`;
    this.#record(key, value, (await kv.put(key, value, options)).revision);
  }

  /** Nobody else writes this counter, so the condition fails only if a write was lost or doubled. */
  async #transact(kv, counter, round) {
    const puts = [counter, `${counter}/${round}`].map((put) => ({ put, value: `${round}` }));
    const { succeeded, revision } = await kv.txn({
      if: [{ key: counter, version: round }],
      do: puts,
    });
    expect(succeeded).toBe(true);
    for (const { put, value } of puts) this.#record(put, value, revision);
  }

  async #useLeases(kv, name) {
    const [kept, revoked] = await Promise.all(
      [1, 2].map(() => kv.leases.grant({ ttlMs: HOUR_MS })),
    );
    await this.#put(kv, `lasting/lease/${name}`, { lease: kept });
    await this.#put(kv, `brief/revoked/${name}`, { lease: revoked });
    await Promise.all([kept.keepAlive(), revoked.revoke()]);
    const expiring = await kv.leases.grant({ ttlMs: BRIEF_MS });
    await this.#put(kv, `brief/lease/${name}`, { lease: expiring }).catch((error) => {
      if (error.code !== 'UNKNOWN_LEASE') throw error;
    });
  }

  /** A read and then a write, which would lose a turn if two clients held the lock. */
  async #takeTurn(kv, { token, fence }) {
    expect(token).toBeGreaterThan(this.#lock.token);
    this.#lock.token = token;
    const value = `${Number((await kv.get('turns'))?.text() ?? 0) + 1}`;
    const { succeeded, revision } = await kv.txn({ if: [fence], do: [{ put: 'turns', value }] });
    expect([succeeded, value]).toEqual([true, `${++this.#lock.turns}`]);
    this.#record('turns', value, revision);
  }

  /** Each login is used and ended at the next visit, when another release may lead. */
  async #visit(visitor) {
    const { kv, name } = visitor;
    const key = `${name}/${visitor.visits}`;
    if (visitor.visits++ > 0) {
      await kv.put(key, '');
      this.#privateKeys.push(key);
      await kv.logout();
    }
    await expect(kv.put(key, '')).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
    await kv.login(this.user, PASSWORD);
  }
}

/** The keys at which two states differ. A diff of the whole states would be too long to read. */
function differences(entries, expected) {
  const found = new Map(entries);
  return [...new Set([...found.keys(), ...expected.keys()])]
    .map((key) => ({ key, found: found.get(key), expected: expected.get(key) }))
    .filter((each) => JSON.stringify(each.found) !== JSON.stringify(each.expected));
}
