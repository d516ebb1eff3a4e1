import { setTimeout as sleep } from 'node:timers/promises';
import { inspect, isDeepStrictEqual } from 'node:util';
import { invalidConfig } from '../../config/schema.ts';
import type { AnyMachine } from '../simulator/subjects/machine-subject.ts';
import { MachineDriver, type StateMachineSuiteOptions } from './machine-driver.ts';
import type { SuiteCheck } from './storage.ts';

/** Snapshots are taken at up to this many places among the commands, and at both ends. */
const MAX_CUTS = 16;

interface Fixture {
  /** How many commands there are. */
  readonly end: number;
  readonly cuts: readonly number[];
  start(): Promise<MachineDriver>;
}

const CHECKS: Record<string, (fixture: Fixture) => Promise<void>> = {
  async 'the same commands give the same results, events and state'({ start, end }) {
    const first = await start();
    const [outcomes, state] = [await first.apply(0, end), await first.state()];
    // So that one which reads the clock gets another time.
    await sleep(2);
    const second = await start();
    same('The outcomes on two replicas', await second.apply(0, end), outcomes);
    same('The states of two replicas', await second.state(), state);
  },

  async 'it does not matter how the commands are batched'({ start, end }) {
    const [whole, single] = [await start(), await start()];
    same(
      'The outcomes in one batch and one by one',
      await whole.apply(0, end),
      await single.apply(0, end, true),
    );
    same('The states after one batch and one by one', await whole.state(), await single.state());
  },

  async 'a replica that is restored from a snapshot goes on as the original does'(fixture) {
    const { start, cuts, end } = fixture;
    for (const [at, cut] of cuts.entries()) {
      const [original, restored] = [await start(), await start()];
      await original.apply(0, cut);
      await restored.restore(await original.snapshot(), cut, at % 2 === 1);
      await goOnAlike(`restored after ${cut} commands`, restored, original, cut, end);
    }
  },

  async 'a restore leaves nothing of the state before it'({ start, cuts, end }) {
    for (const [at, cut] of cuts.entries()) {
      const earlier = cuts[at - 1];
      if (earlier === undefined) continue;
      const [original, restored] = [await start(), await start()];
      await original.apply(0, cut);
      await restored.apply(0, earlier);
      await restored.restore(await original.snapshot(), cut);
      await goOnAlike(
        `taken from ${earlier} to ${cut} commands by a snapshot`,
        restored,
        original,
        cut,
        end,
      );
    }
  },

  async 'a snapshot shows the moment at which it began'({ start, cuts, end }) {
    for (const cut of cuts) {
      const [busy, still, restored] = [await start(), await start(), await start()];
      await busy.apply(0, cut);
      const finishSnapshot = await busy.beginSnapshot();
      await busy.apply(cut, end);
      await restored.restore(await finishSnapshot(), cut);
      await still.apply(0, cut);
      await goOnAlike(
        `restored from a snapshot that commands overtook after ${cut}`,
        restored,
        still,
        cut,
        end,
      );
    }
  },

  async 'taking a snapshot changes nothing'({ start, cuts, end }) {
    for (const cut of cuts) {
      const [captured, untouched] = [await start(), await start()];
      await captured.apply(0, cut);
      await untouched.apply(0, cut);
      await captured.snapshot();
      const both = `with and without a snapshot after ${cut} commands`;
      same(`The outcomes ${both}`, await captured.apply(cut, end), await untouched.apply(cut, end));
      same(`The last states ${both}`, await captured.state(), await untouched.state());
    }
  },

  async 'each result survives its codec, so that a retry can be answered'({ start, end }) {
    const driver = await start();
    const { results: codec } = driver.program;
    for (const { result } of await driver.apply(0, end)) {
      same('A result and its decoded copy', codec.decode(codec.encode(result)), result);
    }
  },
};

/** The checks that a state machine must pass, for any test runner. */
export function stateMachineSuite<Machine extends AnyMachine>(
  options: StateMachineSuiteOptions<Machine>,
): SuiteCheck[] {
  const end = options.commands?.length ?? 0;
  if (typeof options.create !== 'function' || end < 2) {
    throw invalidConfig(
      'A state machine suite needs the function create, and at least two commands',
    );
  }
  const spaced = Array.from({ length: MAX_CUTS + 1 }, (_, at) => Math.round((at * end) / MAX_CUTS));
  const cuts = [...new Set(spaced)];
  return Object.entries(CHECKS).map(([name, check]) => ({
    name,
    async run(): Promise<void> {
      const drivers: MachineDriver[] = [];
      const start = async (): Promise<MachineDriver> => {
        const driver = await MachineDriver.start(
          options as unknown as StateMachineSuiteOptions<AnyMachine>,
        );
        drivers.push(driver);
        return driver;
      };
      try {
        await check({ end, cuts, start });
      } finally {
        for (const driver of drivers) await driver.stop();
      }
    },
  }));
}

async function goOnAlike(
  how: string,
  restored: MachineDriver,
  original: MachineDriver,
  from: number,
  to: number,
): Promise<void> {
  const both = `a replica ${how} and of the original`;
  same(`The states of ${both}`, await restored.state(), await original.state());
  same(
    `The later outcomes of ${both}`,
    await restored.apply(from, to),
    await original.apply(from, to),
  );
  same(`The last states of ${both}`, await restored.state(), await original.state());
}

function same(what: string, one: unknown, other: unknown): void {
  if (isDeepStrictEqual(one, other)) return;
  if (Array.isArray(one) && Array.isArray(other) && one.length === other.length) {
    for (const [at, item] of one.entries()) same(`${what}, at place ${at},`, item, other[at]);
  }
  throw new Error(`${what} differ: ${describe(one)} and ${describe(other)}`);
}

function describe(value: unknown): string {
  const shown = Buffer.isBuffer(value) ? value.toString('latin1') : value;
  return inspect(shown, { depth: 4, maxStringLength: 300, breakLength: Number.POSITIVE_INFINITY });
}
