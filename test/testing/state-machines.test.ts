import { describe, expect, test } from 'vitest';
import {
  checkLinearizability,
  History,
  simulate,
  stateMachineSuite,
} from '../../src/testing/index.ts';

const encode = (value) => Buffer.from(JSON.stringify(value));

/** Counts what it is given by name, and lets a name be dropped. */
class Tally {
  counts = {};

  apply({ name, drops }, { emit }) {
    if (drops) delete this.counts[name];
    else this.counts[name] = (this.counts[name] ?? 0) + 1;
    emit(name);
    return this.counts[name] ?? 0;
  }

  snapshot() {
    return encode(this.counts);
  }

  restore(bytes) {
    this.counts = JSON.parse(Buffer.from(bytes).toString());
  }
}

class StreamingTally extends Tally {
  applyBatch(batch) {
    return batch.map(({ command, context }) => this.apply(command, context));
  }

  *snapshot() {
    for (const entry of Object.entries(this.counts)) yield encode(entry).fill('\n', 0, 1);
  }

  restore(bytes) {
    const lines = Buffer.from(bytes).toString().split('\n').slice(1);
    this.counts = Object.fromEntries(lines.map((line) => JSON.parse(`[${line}`)));
  }
}

const commands = [...'abacb'].map((name) => ({ name }));
commands.push({ name: 'a', drops: true }, { name: 'c' }, { name: 'a' });

describe.each([Tally, StreamingTally])('$name conforms', (Machine) => {
  test.each(stateMachineSuite({ create: () => new Machine(), commands }))(
    '$name',
    async ({ run }) => {
      await expect(run()).resolves.toBeUndefined();
    },
  );
});

const withFlaw = (Machine, flaw) => () => {
  const machine = new Machine();
  const sound = Object.fromEntries(
    ['apply', 'snapshot', 'restore'].map((name) => [name, machine[name].bind(machine)]),
  );
  return Object.assign(machine, flaw(machine, sound));
};

const FLAWS = {
  'reads the clock': [
    'the same commands',
    withFlaw(Tally, (_, { apply }) => ({ apply: (...given) => apply(...given) + Date.now() })),
  ],
  'emits at random': [
    'the same commands',
    withFlaw(Tally, () => ({ apply: (_, { emit }) => emit(Math.random()) })),
  ],
  'applies a batch backwards': [
    'batched',
    withFlaw(Tally, (_, { apply }) => ({
      applyBatch: (batch) =>
        batch.toReversed().map(({ command, context }) => apply(command, context)),
    })),
  ],
  'keeps a number out of its snapshot': [
    'restored from a snapshot',
    withFlaw(Tally, (machine, { apply }) => ({
      calls: 0,
      apply: (...given) => apply(...given) + machine.calls++,
    })),
  ],
  'merges a snapshot into its state': [
    'leaves nothing',
    withFlaw(Tally, (machine) => ({
      restore: (bytes) => Object.assign(machine.counts, JSON.parse(bytes.toString())),
    })),
  ],
  'streams its live state': [
    'the moment',
    withFlaw(StreamingTally, (machine) => ({
      *snapshot() {
        for (const name of Object.keys(machine.counts))
          yield encode([name, machine.counts[name]]).fill('\n', 0, 1);
      },
    })),
  ],
  'is drained by a snapshot': [
    'changes nothing',
    withFlaw(Tally, (machine, { snapshot }) => ({
      snapshot() {
        const bytes = snapshot();
        machine.counts = {};
        return bytes;
      },
    })),
  ],
  'answers with an instance of a class': [
    'codec',
    withFlaw(Tally, () => ({ apply: () => new Tally() })),
  ],
  'throws to refuse': [
    'the same commands',
    withFlaw(Tally, () => ({ apply: () => JSON.parse('no') })),
  ],
};

test.each(Object.entries(FLAWS))('one that %s fails the suite', async (_, [words, create]) => {
  const check = stateMachineSuite({ create, commands }).find(({ name }) => name.includes(words));
  await expect(check.run()).rejects.toThrow(/differ: |an instance of Tally|would stop the node/);
});

test('a suite with too few commands to show anything is refused', () => {
  expect(() => stateMachineSuite({ create: () => new Tally(), commands: [] })).toThrow(
    'two commands',
  );
});

/** Each name is counted a few times, and the counts that clients see must be linearizable. */
function counting({ dice }) {
  const history = new History();
  const model = {
    initial: 0,
    keyOf: ({ name }) => name,
    step: (count, { adds }) => ({ state: count + adds, output: count + adds }),
  };
  let steps = 0;
  return {
    async step(node) {
      const [name, adds] = [`name ${Math.floor(steps++ / 8)}`, dice.integer(0, 1)];
      await history.record({ name, adds }, () =>
        adds ? node.propose({ name }) : node.read(({ counts }) => counts[name] ?? 0),
      );
    },
    verify: async () => expect(checkLinearizability(model, history).verdict).toBe('linearizable'),
  };
}

test.each([Tally, StreamingTally])('$name survives the simulator', async (Machine) => {
  const { paths } = await simulate({ create: () => new Machine(), workload: counting, seeds: 10 });
  expect(paths.get('call succeeded')).toBeGreaterThan(0);
  expect(paths.get('took a snapshot')).toBeGreaterThan(0);
});

test('the simulator names the seed in which replicas come to differ', async () => {
  let made = 0;
  const create = () => Object.assign(new Tally(), { counts: { own: made++ } });
  await expect(simulate({ create, workload: counting })).rejects.toThrow(
    /broke "equal state at equal index".*\nReplay it with firstSeed: \d+/,
  );
});

test('the simulator finds a restore that loses the state', async () => {
  const create = withFlaw(Tally, () => ({ restore() {} }));
  await expect(simulate({ create, workload: counting })).rejects.toMatchObject({
    rule: 'equal state at equal index',
  });
});

test.each([
  [{ workload: counting }, 'create must be a function'],
  [{ create: () => new Tally(), workload: counting, seeds: 0 }, 'whole numbers above 0'],
  [
    {
      create: withFlaw(Tally, (_, { snapshot }) => ({ snapshot: async () => snapshot() })),
      workload: counting,
    },
    'needs the option fingerprint',
  ],
])('a simulation that cannot show anything is refused: %#', async (options, problem) => {
  await expect(simulate(options)).rejects.toThrow(problem);
});
