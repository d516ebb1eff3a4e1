import {
  type ChildProcess,
  type ChildProcessWithoutNullStreams,
  execFile,
  fork,
  spawn,
} from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { temporaryDirectory } from '../../src/platform/files/temporary-directory.ts';
import { silentLogger } from '../../src/platform/logger.ts';
import { reserveAddress } from '../../src/platform/sockets/free-ports.ts';
import { Lifetime } from '../../src/server/lifetime.ts';
import { compiledPrograms, type Program, type TasksOf } from './programs.ts';
import { Worker } from './tasks.ts';

const STDERR_TAIL_LENGTH = 4000;

/** Where one node keeps its data and listens. */
export interface NodeConfig {
  readonly id: number;
  readonly dataDir: string;
  readonly peer: string;
  readonly client: string;
}

const interrupted = new Promise<Error>((resolve) => {
  for (const signal of ['SIGINT', 'SIGTERM'])
    process.on(signal, () => resolve(new Error(`The benchmark was stopped by ${signal}`)));
});

/**
 * The processes, ports and directories of one measurement. None outlives it. It fails at SIGINT or
 * SIGTERM, and when one of its processes ends without having been killed by the benchmark.
 */
export class Testbed {
  readonly #lifetime = new Lifetime(silentLogger);
  readonly #programs: string;
  readonly #fail: (error: Error) => void;

  static async run<Value>(measure: (testbed: Testbed) => Promise<Value>): Promise<Value> {
    const programs = await compiledPrograms();
    let testbed!: Testbed;
    const failed = new Promise<never>((_, fail) => {
      testbed = new Testbed(programs, fail);
      void interrupted.then(fail);
    });
    try {
      return await Promise.race([measure(testbed), failed]);
    } finally {
      await testbed.#lifetime.end();
    }
  }

  private constructor(programs: string, fail: (error: Error) => void) {
    this.#programs = programs;
    this.#fail = fail;
  }

  async directory(): Promise<string> {
    return this.#lifetime.own(await temporaryDirectory()).path;
  }

  async allocateNode(id: number): Promise<NodeConfig> {
    const address = async (): Promise<string> => this.#lifetime.own(await reserveAddress()).address;
    return { id, dataDir: await this.directory(), peer: await address(), client: await address() };
  }

  async allocateNodes(count: number): Promise<NodeConfig[]> {
    const configs: NodeConfig[] = [];
    for (let id = 1; id <= count; id++) configs.push(await this.allocateNode(id));
    return configs;
  }

  /** Starts a command that runs until it is killed. */
  spawn(command: string, args: readonly string[]): ChildProcessWithoutNullStreams {
    const child = spawn(command, args);
    child.stdout.resume();
    return this.#supervise(child);
  }

  /** Starts a program of bench/processes/, which runs until it is killed. */
  fork(program: Program, args: readonly string[] = []): ChildProcess {
    const path = join(this.#programs, `${program}.js`);
    return this.#supervise(fork(path, args, { execArgv: [], serialization: 'advanced' }));
  }

  worker<Name extends keyof TasksOf>(program: Name): Worker<TasksOf[Name]> {
    return new Worker(this.fork(program));
  }

  /** Runs a command to its end, and gives what it printed. */
  async outputOf(command: string, args: readonly string[], limitMs: number): Promise<string> {
    const options = { timeout: limitMs, killSignal: 'SIGKILL', maxBuffer: 2 ** 26 } as const;
    const running = promisify(execFile)(command, args, options);
    this.#own(running.child);
    return (await running).stdout;
  }

  #supervise<Child extends ChildProcess>(child: Child): Child {
    let stderr = '';
    child.stderr?.on('data', (chunk) => {
      stderr = (stderr + chunk).slice(-STDERR_TAIL_LENGTH);
    });
    child.on('error', this.#fail).on('close', (code, signal) => {
      const ending = `${child.spawnargs.join(' ')} ended with ${signal ?? `code ${code}`}`;
      if (!child.killed) this.#fail(new Error(`${ending}\n${stderr}`));
    });
    this.#own(child);
    return child;
  }

  #own(child: ChildProcess): void {
    const closed = new Promise((resolve) => child.on('close', resolve));
    this.#lifetime.own({
      async close(): Promise<void> {
        child.kill('SIGKILL');
        await closed;
      },
    });
  }
}
