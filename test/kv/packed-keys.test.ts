// The packed keys against a plain model, with pages, leaves and slices so small that all of them turn over.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { finishNow } from '../../src/base/work.ts';
import { geometryOf } from '../../src/kv/packed/geometry.ts';
import { PackedKeys } from '../../src/kv/packed/packed-keys.ts';
import { countIn, walk } from '../../src/kv/state/walks.ts';
import { Dice } from '../../src/testing/world/seeded-random.ts';
import { PlainKeys } from './plain-keys.ts';
import { changesIn } from './replica.ts';

const SPACES = [0, 7];
/** Those of each namespace. */
const LEASES = { 0: ['9', '91'], 7: ['-4611686018427387904'] };
const ALL = { start: '', end: undefined };

function entriesIn(view, space, range, isReversed) {
  const found = [];
  finishNow(walk(view, space, range, isReversed, (stored) => found.push(stored.copy())));
  return found;
}

function reclaimAll(keys) {
  while (keys.hasGarbage) keys.reclaim();
}

/** A store and its model, and the operations that are drawn for both. */
class Pair {
  model = new PlainKeys();
  frozen = [];

  constructor(seed, shrinkage, keyLength) {
    Object.assign(this, { dice: new Dice(seed), keyLength });
    this.newKeys = () => new PackedKeys(seed, geometryOf(shrinkage));
    this.keys = this.newKeys();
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
        expect(keys.delete(...where)).toBe(model.delete(...where));
        continue;
      }
      const value = String.fromCharCode(this.whole(0, 255)).repeat(dice.pick([0, 1, 3, 50, 300]));
      const deadline = dice.chance(0.3) ? this.whole(1, 9) + 0.5 : undefined;
      const put = [...where, value, dice.pick(['0', '0', ...LEASES[where[0]]]), deadline];
      for (const each of [keys, model]) each.put(...put);
    }
    if (dice.chance(0.3)) this.read();
    if (dice.chance(0.3)) keys.reclaim();
    if (dice.chance(0.8)) expect(keys.commit()).toBe(model.commit());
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
      expect(changesIn(history)).toEqual(changes);
    }
    const [lease, start] = [this.dice.pick(Object.values(LEASES).flat()), this.key()];
    expect(keys.keysOnLease(lease, start, 5)).toEqual(model.keysOnLease(lease, start, 5));
    expect(keys.due(5, 9)).toEqual(model.due(5, 9));
    expect(changesIn(keys.history)).toEqual(model.changes);
    const fields = [
      'revision',
      'compactRevision',
      'count',
      'expiringCount',
      'bytes',
      'historyBytes',
    ];
    expect(fields.map((field) => keys[field])).toEqual(fields.map((field) => model[field]));
  }

  compare(view, revision) {
    const [space, key, isReversed] = [this.dice.pick(SPACES), this.key(), this.dice.chance(0.5)];
    const range = this.dice.pick([ALL, { start: key }, { start: key, end: this.key() }]);
    const expected = this.model.entriesIn(space, range, revision);
    expect(view.revision).toBe(revision);
    expect(finishNow(countIn(view, space, range))).toBe(expected.length);
    expect(entriesIn(view, space, range, isReversed)).toEqual(
      isReversed ? expected.reverse() : expected,
    );
    expect(view.find(space, key)?.copy()).toEqual(this.model.find(space, key, revision));
    if (expected.length > 0) expect(view.spaceFrom(space)).toBe(space);
  }
}

const ACTIONS = 'write write write write read compact trim reclaim freeze release release'.split(
  ' ',
);

test('the packed keys answer as a plain model does, and give all their memory back', () => {
  const shape = [fc.nat(), fc.constantFrom(1, 64, 256, 1024), fc.constantFrom(1, 2, 4)];
  const property = fc.property(...shape, (seed, shrinkage, keyLength) => {
    const pair = new Pair(seed, shrinkage, keyLength);
    for (let step = 0; step < 120; step++)
      pair[pair.dice.chance(0.02) ? 'reload' : pair.dice.pick(ACTIONS)]();
    pair.read();

    const { frozen, keys } = pair;
    for (const space of SPACES)
      for (const { key } of entriesIn(keys.working, space, ALL, false)) keys.delete(space, key);
    keys.commit();
    keys.trim(1);
    for (const { release } of frozen) release();
    reclaimAll(keys);
    expect([keys.allocatedBytes, keys.working.spaceFrom(0)]).toEqual([0, undefined]);
  });
  fc.assert(property, { numRuns: 100, endOnFailure: true });
});

function filled(count) {
  const keys = new PackedKeys();
  for (let number = 0; number < count; number++) keys.put(0, `${number}`, 'x'.repeat(256), '0');
  keys.commit();
  keys.trim(1);
  reclaimAll(keys);
  return keys;
}

test('space comes back when the deleted keys lie scattered among those that stay', () => {
  const keys = filled(20_000);
  const full = keys.allocatedBytes;
  for (let number = 0; number < 20_000; number++) if (number % 10 > 0) keys.delete(0, `${number}`);
  keys.commit();
  keys.trim(1);
  reclaimAll(keys);
  expect(keys.allocatedBytes).toBeLessThan(full / 4);
  for (let number = 0; number < 20_000; number++)
    expect(keys.working.find(0, `${number}`)?.valueLength).toBe(number % 10 ? undefined : 256);
});

test('what a frozen view keeps does not grow with later writes', () => {
  const keys = filled(1000);
  const before = keys.allocatedBytes;
  const { view } = keys.freeze(keys.revision);
  for (let round = 0; round < 50_000; round++) {
    keys.put(0, `${round % 1000}`, 'y'.repeat(256), '0');
    keys.put(0, `passing ${round}`, '', '0');
    keys.delete(0, `passing ${round - 1}`);
    keys.commit();
    keys.trim(10_000);
  }
  expect(keys.allocatedBytes).toBeLessThan(2.5 * before);
  expect(view.find(0, '7').value).toBe('x'.repeat(256));
});
