import { messageOf } from '../../base/errors.ts';
import { encodeArgument, programOf } from '../../framework/machine.ts';
import type { ApplyContext, Program, StateMachine } from '../../node/apply/state-machine.ts';
import { chunksOf } from '../../node/snapshots/contents.ts';
import type {
  AnyMachine,
  CommandOf,
  MachineUnderTest,
} from '../simulator/subjects/machine-subject.ts';

/** Some time in 2030. Each later entry is stamped a second on. */
const FIRST_STAMP_MS = 1_900_000_000_000;
const TERM = 2;

/** The state machine that the suite is to check, and the commands to check it with. */
export interface StateMachineSuiteOptions<Machine extends AnyMachine>
  extends Omit<MachineUnderTest<Machine>, 'create'> {
  /** Makes a new state machine, which is empty and shares nothing with any other. */
  create(): Machine | Promise<Machine>;
  /** At least two, applied in order. The checks see only what these reach, so use every kind. */
  readonly commands: readonly CommandOf<Machine>[];
}

/** What one command came to. */
export interface Outcome {
  readonly result: unknown;
  readonly events: readonly unknown[];
}

/** One state machine, driven as a node would drive it. Positions count the commands applied. */
export class MachineDriver {
  readonly program: Program<unknown>;
  readonly #options: StateMachineSuiteOptions<AnyMachine>;

  static async start(options: StateMachineSuiteOptions<AnyMachine>): Promise<MachineDriver> {
    const stateMachine = (await options.create()) as StateMachine;
    const driver = new MachineDriver(options, stateMachine);
    await stateMachine.start?.();
    return driver;
  }

  private constructor(options: StateMachineSuiteOptions<AnyMachine>, stateMachine: StateMachine) {
    this.#options = options;
    this.program = programOf({ ...options, stateMachine } as Parameters<typeof programOf>[0]);
  }

  get #machine(): StateMachine {
    return this.program.stateMachine;
  }

  /** With `applyBatch`, if there is one, unless `isOneByOne`. */
  async apply(from: number, to: number, isOneByOne = false): Promise<Outcome[]> {
    const batch = this.#options.commands
      .slice(from, to)
      .map((command, at) => this.#entry(command, from + at));
    const results: unknown[] = [];
    if (this.#machine.applyBatch && !isOneByOne && batch.length > 0) {
      results.push(...(await this.#machine.applyBatch(batch)));
    } else {
      for (const { command, context } of batch)
        results.push(await this.#applyOne(command, context));
    }
    return batch.map(({ events }, at) => ({ result: results[at], events }));
  }

  /** Resolves when commands may be applied again, with the way to read the rest. */
  async beginSnapshot(): Promise<() => Promise<Uint8Array[]>> {
    await this.#machine.flush?.();
    const source = chunksOf(await this.#machine.snapshot());
    const first = await source.next();
    return async () => {
      const chunks = first.done ? [] : [first.value];
      for await (const chunk of source) chunks.push(chunk);
      return chunks;
    };
  }

  async snapshot(): Promise<Uint8Array[]> {
    return (await this.beginSnapshot())();
  }

  /** With `restoreStream`, if there is one, unless `isInOnePiece`. */
  async restore(
    chunks: readonly Uint8Array[],
    applied: number,
    isInOnePiece = false,
  ): Promise<void> {
    const position = { index: indexOf(applied - 1), term: TERM };
    if (this.#machine.restoreStream && !isInOnePiece) {
      await this.#machine.restoreStream(chunksOf(chunks), position);
    } else {
      await this.#machine.restore(Buffer.concat(chunks), position);
    }
  }

  async state(): Promise<unknown> {
    return this.#options.fingerprint?.(this.#machine) ?? Buffer.concat(await this.snapshot());
  }

  async stop(): Promise<void> {
    await this.#machine.flush?.();
    await this.#machine.stop?.();
  }

  #entry(
    command: never,
    position: number,
  ): { command: unknown; context: ApplyContext; events: unknown[] } {
    const events: unknown[] = [];
    return {
      command: this.program.commands.decode(
        encodeArgument('command', command, this.#options.codec),
      ),
      context: {
        index: indexOf(position),
        term: TERM,
        timeMs: FIRST_STAMP_MS + 1000 * position,
        emit: (event) => void events.push(event),
      },
      events,
    };
  }

  async #applyOne(command: unknown, context: ApplyContext): Promise<unknown> {
    try {
      return await this.#machine.apply(command, context);
    } catch (cause) {
      const advice = 'which would stop the node; to refuse a command, return a result that says so';
      throw new Error(`apply threw "${messageOf(cause)}", ${advice}`, { cause });
    }
  }
}

/** As in a real log, the commands neither begin at 1 nor follow one another directly. */
function indexOf(position: number): number {
  return 4 + 2 * position;
}
