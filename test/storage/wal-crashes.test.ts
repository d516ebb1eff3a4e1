import { expect, test } from 'vitest';
import { MemoryStorage } from '../../src/storage/memory-storage.ts';
import { Dice } from '../../src/testing/world/seeded-random.ts';
import { Machine, SEEDS } from './machine.ts';
import { applyChange, contentsOf, GROUPS, nextChange } from './model.ts';

const REMOVED = 3;

/** Writes to an engine and to a model, and remembers each state that a crash may leave. */
class History {
  model = new MemoryStorage();
  states = [];
  /** The oldest state that may be found. */
  durable = 0;
  term = { asked: 0, saved: 0 };
  isRemoved = false;
  /** By group, the highest that it has been: a reset can lower it. */
  committed = GROUPS.map(() => 0);

  /** A seed always goes through the same states, so its histories share the list `known`. */
  constructor(known) {
    this.known = known;
  }

  async note() {
    this.committed = this.committed.map((index, group) =>
      Math.max(index, this.model.log(group).committedIndex()),
    );
    this.known[this.states.length] ??= await stateOf(this.model);
    this.states.push(this.known[this.states.length]);
  }

  async write(engine, dice, steps, machine) {
    await this.note();
    await engine.hardState.save(REMOVED, { term: 1, votedFor: 1 });
    for (let step = 0; step < steps; step++) {
      const change = nextChange(dice, this.model);
      if (step === steps - 10) await this.remove(engine);
      if (step >= steps - 10 && change.group === REMOVED) continue;
      // An append is one record here, so it survives whole or not at all.
      applyChange(change, this.model, engine);
      await this.note();
      const flush = dice.pick(['no', 'begin', 'wait', 'wait']);
      const flushing = flush === 'no' ? undefined : this.flush(engine);
      if (flush === 'wait') await flushing;
      if (dice.chance(0.05)) await machine.pass(250);
      if (!dice.chance(0.05)) continue;
      await engine.hardState.save(0, { term: ++this.term.asked, votedFor: 1 });
      this.term.saved = this.term.asked;
    }
    await engine.close();
    this.durable = this.states.length - 1;
  }

  async flush(engine) {
    const state = this.states.length - 1;
    await engine.log(0).flush();
    this.durable = Math.max(this.durable, state);
  }

  async remove(engine) {
    await this.model.removeGroup(REMOVED);
    await this.note();
    await engine.removeGroup(REMOVED);
    this.durable = this.states.length - 1;
    this.isRemoved = true;
  }

  async check(engine, label) {
    const found = await stateOf(engine);
    expect(this.states.lastIndexOf(found), label).toBeGreaterThanOrEqual(this.durable);
    expect([this.term.saved, this.term.asked], label).toContain(engine.hardState.load(0).term);
    const hasVote = engine.hardState.load(REMOVED).term > 0;
    if (engine.log(REMOVED).lastIndex() > 0) expect(hasVote, label).toBe(true);
    if (this.isRemoved) expect(hasVote, label).toBe(false);
    for (const group of GROUPS.filter((each) => each !== REMOVED)) {
      expect(engine.log(group).committedIndex(), label).toBeLessThanOrEqual(this.committed[group]);
    }
    return found;
  }
}

async function stateOf(engine) {
  return (await Promise.all(GROUPS.map((group) => contentsOf(engine.log(group))))).join('\n');
}

/** Runs `story` and crashes after `count` disk operations. False if the story ended first. */
function crashAfter(machine, count, crash, story) {
  return new Promise((resolve, reject) => {
    let left = count;
    machine.disk.onOperation = (operation) => {
      if (operation === 'read' || --left > 0) return;
      crash();
      resolve(true);
    };
    story().then(() => resolve(false), reject);
  }).finally(() => {
    machine.disk.onOperation = () => {};
  });
}

const hasRewrite = (machine) =>
  machine.segments.some((path) => {
    const bytes = machine.bytesOf(path);
    const salt = bytes.subarray(20, 24);
    for (let at = bytes.indexOf(salt, 64); at !== -1; at = bytes.indexOf(salt, at + 1)) {
      if (bytes[at + 20] === 8) return true;
    }
    return false;
  });

test.each(Array.from({ length: SEEDS }, (_, seed) => seed + 1))(
  'a crash at any step, and another during recovery, loses nothing that was flushed (seed %i)',
  async (seed) => {
    const known = [];
    let crashesAmidRewrites = 0;
    for (let step = 1, hasCrashed = true; hasCrashed; step++) {
      const machine = new Machine(seed * 10_000 + step, { segmentBytes: 1500, cacheBytes: 1000 });
      const [history, dice] = [new History(known), new Dice(step)];
      const label = `seed ${seed}, step ${step}`;
      const crash = () =>
        dice.chance(0.25) ? machine.clock.kill() : machine.disk.losePower(dice.pick([0, 0.5, 1]));
      await machine.run(async () => {
        await history.note();
        hasCrashed = await crashAfter(machine, step, crash, async () =>
          history.write(await machine.open(), new Dice(seed), 80, machine),
        );
        if (hasRewrite(machine)) crashesAmidRewrites++;
        await crashAfter(machine, dice.integer(1, 8), crash, () => machine.open());
        machine.clock.kill();
        const found = await history.check(await machine.open(), label);
        // What a start has shown, it must show again, whatever it did in the background.
        await machine.pass(dice.pick([0, 102, 105, 500]));
        machine.disk.losePower();
        expect(await stateOf(await machine.open()), label).toBe(found);
      });
    }
    expect(crashesAmidRewrites).toBeGreaterThan(0);
  },
);
