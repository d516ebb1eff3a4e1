// Random requests, invalid ones among them. Where docs/etcd.md lists a difference, they keep clear.
import type { Dice } from '../../src/testing/world/seeded-random.ts';
import { base64, type Message } from './wire.ts';

/** Few, so that requests collide. With more than twelve, etcd would sort ties in no fixed order. */
const KEYS = ['\0', 'a', 'a\0', 'a/1', 'a/2', 'ab', 'b', 'c\xff', '\xff', '\xff\xff'];
const VALUES = ['', '1', '2', 'value', '\0\xfe\xff', 'x'.repeat(300)];
export const LEASES = ['1', '2', '9007199254740993', '9223372036854775807', '-5'];
const ROLES = ['readers', 'writers', 'others'];

export interface Asked {
  readonly method: string;
  readonly request: Message;
}

export class Requests {
  /** The caller keeps these two up to date. */
  revision = 1;
  compactRevision = 0;
  /** Then nothing is asked whose permissions etcd checks otherwise than its documentation says. */
  arePermissionsChecked = false;
  readonly #dice: Dice;

  constructor(dice: Dice) {
    this.#dice = dice;
  }

  ofKeys(): Asked {
    return this.#oneOf<Asked>(
      [6, () => ({ method: 'KV/Put', request: this.#put(true) })],
      [6, () => ({ method: 'KV/Range', request: this.#range() })],
      [1, () => ({ method: 'KV/DeleteRange', request: this.#deleteRange() })],
      [5, () => ({ method: 'KV/Txn', request: this.#txn(0, this.#dice.chance(0.5)) })],
    );
  }

  ofLeases(): Asked {
    const ID = this.#dice.pick(LEASES);
    const TTL = this.#dice.pick(['1000', '86400', '9000000000', '9000000001']);
    return this.#oneOf<Asked>(
      [5, () => ({ method: 'Lease/LeaseGrant', request: { ID, TTL } })],
      [1, () => ({ method: 'Lease/LeaseRevoke', request: { ID } })],
      [
        2,
        () => ({ method: 'Lease/LeaseTimeToLive', request: { ID, keys: this.#dice.chance(0.7) } }),
      ],
      [1, () => ({ method: 'Lease/LeaseLeases', request: {} })],
    );
  }

  ofAccess(): Asked {
    const dice = this.#dice;
    const role = dice.chance(0.05) ? dice.pick(['', 'nobody']) : dice.pick(ROLES);
    const name = dice.chance(0.7) ? 'app' : dice.pick(['guest', 'root', '']);
    // One range for each first key, since etcd can list a range twice when two begin alike.
    const [key, range_end] = dice
      .pick([
        ['a', 'b'],
        ['a/1', ''],
        ['b', '\0'],
        ['\0', 'a'],
      ])
      .map(base64);
    const perm = { key, range_end, permType: dice.pick(['READ', 'WRITE', 'READWRITE']) };
    const ask = (weight: number, method: string, request: Message): [number, () => Asked] => [
      weight,
      () => ({ method: `Auth/${method}`, request }),
    ];
    return this.#oneOf(
      ask(1, 'UserAdd', { name, options: { no_password: true } }),
      ask(1, 'UserDelete', { name: name === 'app' ? 'guest' : name }),
      ask(2, 'UserGet', { name }),
      ask(1, 'UserList', {}),
      ask(4, 'UserGrantRole', { user: name, role }),
      ask(1, 'UserRevokeRole', { name, role: dice.chance(0.1) ? 'root' : role }),
      ask(3, 'RoleAdd', { name: role }),
      ask(2, 'RoleGet', { role }),
      ask(1, 'RoleList', {}),
      ask(1, 'RoleDelete', { role }),
      ask(6, 'RoleGrantPermission', { name: role, perm }),
      ask(1, 'RoleRevokePermission', { role, key, range_end }),
    );
  }

  watch(): Message {
    const dice = this.#dice;
    const start = dice.chance(0.5) ? 0 : Math.max(1, this.#someRevision());
    return {
      ...this.#span(),
      start_revision: start === this.compactRevision && start > 0 ? start + 1 : start,
      prev_kv: dice.chance(0.5),
      fragment: dice.chance(0.2),
      filters: ['NOPUT', 'NODELETE'].filter(() => dice.chance(0.15)),
      watch_id: dice.chance(0.3) ? dice.pick(['1', '7', '9007199254740993']) : '0',
    };
  }

  operation(): Message {
    return this.#oneOf<Message>(
      [1, () => ({ request_put: this.#put(false) })],
      [1, () => ({ request_range: this.#range() })],
      [1, () => ({ request_delete_range: this.#deleteRange() })],
      [1, () => ({ request_txn: this.#txn(1, true) })],
    );
  }

  /** Writes one key several times, in the ways that etcd lets through. */
  rewrite(): Asked {
    const dice = this.#dice;
    const put = { request_put: this.#put(false) };
    const deletion = {
      request_delete_range: { key: put.request_put.key, range_end: base64('\0') },
    };
    const operations = dice.pick([
      [put, deletion],
      [deletion, put],
      [deletion, put, deletion],
    ]);
    const success = operations.map((each) =>
      dice.chance(0.4) ? { request_txn: { success: [each] } } : each,
    );
    return { method: 'KV/Txn', request: { success } };
  }

  compaction(): Message {
    return { revision: Math.max(1, this.#someRevision()), physical: true };
  }

  #someRevision(): number {
    const dice = this.#dice;
    if (dice.chance(0.2)) return Math.max(0, this.compactRevision + dice.integer(-2, 2));
    return Math.max(0, this.revision + dice.integer(-12, 2));
  }

  #key(): string {
    return base64(this.#dice.chance(0.01) ? '' : this.#dice.pick(KEYS));
  }

  #span(): Message {
    const end = this.#oneOf([4, () => ''], [2, () => '\0'], [3, () => this.#dice.pick(KEYS)]);
    const key = this.#key();
    const isBackwards = end !== '\0' && end <= atob(key);
    if (end === '' || (isBackwards && this.arePermissionsChecked)) return { key };
    return { key, range_end: base64(end) };
  }

  #put(mayIgnore: boolean): Message {
    const dice = this.#dice;
    const [ignore_value, ignore_lease] = [0, 1].map(() => mayIgnore && dice.chance(0.08));
    return {
      key: this.#key(),
      value: base64(ignore_value && dice.chance(0.9) ? '' : dice.pick(VALUES)),
      lease: dice.chance(0.15) ? dice.pick(LEASES) : '0',
      prev_kv: dice.chance(0.4),
      ignore_value,
      ignore_lease,
    };
  }

  #range(): Message {
    const dice = this.#dice;
    const sometimes = (chance: number, value: number): number => (dice.chance(chance) ? value : 0);
    const bound = (): number => sometimes(0.08, dice.chance(0.1) ? -1 : this.#someRevision());
    const sort_order = dice.pick(['NONE', 'ASCEND', 'DESCEND']);
    const sort_target = dice.pick(['KEY', 'KEY', 'VERSION', 'CREATE', 'MOD', 'VALUE']);
    return {
      ...this.#span(),
      limit: sometimes(
        sort_order === 'NONE' && sort_target !== 'KEY' ? 0 : 0.4,
        dice.integer(-1, 4),
      ),
      revision: sometimes(0.25, this.#someRevision()),
      sort_order,
      sort_target,
      serializable: dice.chance(0.3),
      keys_only: dice.chance(0.15),
      count_only: dice.chance(0.1),
      min_mod_revision: bound(),
      max_mod_revision: bound(),
      min_create_revision: bound(),
      max_create_revision: bound(),
    };
  }

  #deleteRange(): Message {
    return { ...this.#span(), prev_kv: this.#dice.chance(0.5) };
  }

  /** One that deletes does not ignore a value or a lease: the two together can crash etcd. */
  #txn(depth: number, deletes: boolean): Message {
    const dice = this.#dice;
    const operation = (): Message =>
      this.#oneOf<Message>(
        [
          40,
          () => ({
            request_put: {
              ...this.#put(!deletes),
              ...(this.arePermissionsChecked && { prev_kv: false }),
            },
          }),
        ],
        [30, () => ({ request_range: this.#range() })],
        [deletes ? 20 : 0, () => ({ request_delete_range: this.#deleteRange() })],
        [
          depth < 2 && !this.arePermissionsChecked ? 12 : 0,
          () => ({ request_txn: this.#txn(depth + 1, deletes) }),
        ],
        [0.3, () => ({})],
      );
    const several = (most: number, make: () => Message): Message[] =>
      Array.from(
        { length: dice.chance(0.002) ? dice.integer(124, 130) : dice.integer(0, most) },
        make,
      );
    return {
      compare: several(2, () => this.comparison()),
      success: several(3, operation),
      failure: several(3, operation),
    };
  }

  comparison(): Message {
    const dice = this.#dice;
    const operands = {
      VERSION: { version: dice.integer(-1, 3) },
      CREATE: { create_revision: dice.pick([0, this.#someRevision()]) },
      MOD: { mod_revision: this.#someRevision() },
      VALUE: { value: base64(dice.pick(VALUES)) },
      LEASE: { lease: dice.pick(['0', ...LEASES]) },
    };
    const [target, operand] = dice.pick(Object.entries(operands));
    return {
      ...this.#span(),
      target,
      result: dice.pick(['EQUAL', 'GREATER', 'LESS', 'NOT_EQUAL']),
      ...(dice.chance(0.9) ? operand : dice.pick(Object.values(operands))),
    };
  }

  #oneOf<Value>(...choices: readonly (readonly [weight: number, make: () => Value])[]): Value {
    let left = this.#dice.random() * choices.reduce((sum, [weight]) => sum + weight, 0);
    for (const [weight, make] of choices) {
      left -= weight;
      if (left < 0) return make();
    }
    throw new Error('There was nothing to choose from');
  }
}
