// Either kind of keys, beside a plain model.
import { finishNow } from '../../src/base/work.ts';
import { countIn, walk } from '../../src/kv/state/walks.ts';
import { Dice } from '../../src/testing/world/seeded-random.ts';
import { PlainKeys } from './plain-keys.ts';
import { changesIn } from './replica.ts';
import { expectSame } from './same.ts';

const SPACES = [0, 7];
/** Those of each namespace. */
const LEASES = { 0: ['9', '91'], 7: ['-4611686018427387904'] };
const ALL = { start: '', end: undefined };

function entriesIn(view, space, range, isReversed) {
  const found = [];
  finishNow(walk(view, space, range, isReversed, (stored) => found.push(stored.copy())));
  return found;
}

function partsOfValue(stored) {
  const copy = Buffer.alloc(1 + stored.valueLength);
  stored.copyValue(copy, 1);
  return [copy.toString('latin1', 1), stored.valuePrefix(2)];
}

export function reclaimAll(keys) {
  while (keys.hasGarbage) keys.reclaim();
}

/** A store and its model, and the operations that are drawn for both. */
export class Pair {
  model = new PlainKeys();
  frozen = [];

  constructor(seed, newKeys, keyLength) {
    Object.assign(this, { dice: new Dice(seed), newKeys, keyLength, keys: newKeys() });
  }

  whole(least, most) {
    return least + Math.floor(this.dice.random() * (most - least + 1));
  }

  key() {
    const length = this.whole(0, this.keyLength);
    return Array.from({ length }, () => this.dice.pick(['\0', 'a', 'b', '\xff'])).join('');
  }

  readable() {
    const { compactRevision, revision } = this.model;
    return this.whole(Math.max(1, Math.min(compactRevision, revision)), revision);
  }

  write() {
    const { dice, keys, model } = this;
    const deletes = dice.pick([0.1, 0.5, 0.9]);
    for (let left = dice.pick([1, 1, 2, 5, 40]); left > 0; left--) {
      const where = [dice.pick(SPACES), this.key()];
      if (dice.chance(deletes)) {
        expectSame(keys.delete(...where), model.delete(...where));
        continue;
      }
      const value = String.fromCharCode(this.whole(0, 255)).repeat(dice.pick([0, 1, 3, 50, 300]));
      const deadline = dice.chance(0.3) ? this.whole(1, 9) + 0.5 : undefined;
      const put = [...where, value, dice.pick(['0', '0', ...LEASES[where[0]]]), deadline];
      for (const each of [keys, model]) each.put(...put);
    }
    if (dice.chance(0.3)) this.read();
    if (dice.chance(0.3)) keys.reclaim();
    if (dice.chance(0.8)) expectSame(keys.commit(), model.commit());
    else for (const each of [keys, model]) while (!each.rollBack());
  }

  compact() {
    const revision = Math.max(this.readable(), this.model.compactRevision);
    for (const each of [this.keys, this.model]) each.compact(revision);
  }

  trim() {
    const maxBytes = this.dice.pick([1, 2000, 20_000]);
    for (const each of [this.keys, this.model]) each.trim(maxBytes);
  }

  reclaim() {
    if (this.dice.chance(0.5)) reclaimAll(this.keys);
    else this.keys.reclaim();
  }

  freeze() {
    const revision = this.readable();
    const since = this.dice.chance(0.5) ? this.model.compactRevision : revision + 1;
    const changes = this.model.changes.filter((c) => since <= c.revision && c.revision <= revision);
    this.frozen.push({ ...this.keys.freeze(revision, since), revision, changes });
  }

  release() {
    this.frozen.splice(this.whole(0, this.frozen.length), 1)[0]?.release();
  }

  reload() {
    const [old, keys] = [this.keys, this.newKeys()];
    const loader = keys.load(old.revision, old.compactRevision);
    for (const space of SPACES)
      for (const entry of entriesIn(old.working, space, ALL, false)) loader.addKey(space, entry);
    for (const undo of changesIn(old.history).reverse()) loader.addUndo(undo);
    while (!loader.finish());
    this.keys = keys;
  }

  read() {
    const { keys, model } = this;
    const revision = this.readable();
    this.compare(keys.working, model.workingRevision);
    this.compare(keys.at(revision), revision);
    for (const { view, history, revision, changes } of this.frozen) {
      this.compare(view, revision);
      expectSame(changesIn(history), changes);
    }
    const [lease, start] = [this.dice.pick(Object.values(LEASES).flat()), this.key()];
    const onLease = keys.keysOnLease(lease, start, 5);
    expectSame(onLease, model.keysOnLease(lease, start, Math.max(1, onLease.length)));
    expectSame(keys.due(5, 9), model.due(5, 9));
    expectSame(changesIn(keys.history), model.changes);
    const fields = [
      'revision',
      'compactRevision',
      'count',
      'expiringCount',
      'bytes',
      'historyBytes',
    ];
    expectSame(
      fields.map((field) => keys[field]),
      fields.map((field) => model[field]),
    );
  }

  /** Leaves no key and no history. */
  empty() {
    const { frozen, keys } = this;
    for (const space of SPACES)
      for (const { key } of entriesIn(keys.working, space, ALL, false)) keys.delete(space, key);
    keys.commit();
    keys.trim(1);
    for (const { release } of frozen) release();
    reclaimAll(keys);
  }

  compare(view, revision) {
    const [space, key, isReversed] = [this.dice.pick(SPACES), this.key(), this.dice.chance(0.5)];
    const range = this.dice.pick([ALL, { start: key }, { start: key, end: this.key() }]);
    const expected = this.model.entriesIn(space, range, revision);
    expectSame(view.revision, revision);
    expectSame(finishNow(countIn(view, space, range)), expected.length);
    expectSame(
      entriesIn(view, space, range, isReversed),
      isReversed ? expected.reverse() : expected,
    );
    expectSame(view.find(space, key)?.copy(), this.model.find(space, key, revision));
    const found = view.find(space, key);
    if (found) expectSame(partsOfValue(found), [found.value, found.value.slice(0, 2)]);
    if (expected.length > 0) expectSame(view.spaceFrom(space), space);
  }
}

export const ACTIONS =
  'write write write write read compact trim reclaim freeze release release'.split(' ');
