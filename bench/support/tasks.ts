// How a benchmark has another process do its work: one task at a time, each with an answer.
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';

export type AnyTasks = Record<string, (...input: never[]) => unknown>;

/** The process's side. A task that throws ends the process. */
export function serve(tasks: AnyTasks): void {
  process.on('message', async ({ name, input }: { name: string; input: never[] }) => {
    process.send?.({ output: await tasks[name]?.(...input) });
  });
  process.on('disconnect', () => process.exit());
}

/** The benchmark's side. If the process ends, it is the testbed that fails. */
export class Worker<Tasks extends AnyTasks> {
  readonly process: ChildProcess;

  constructor(process: ChildProcess) {
    this.process = process;
  }

  async ask<Name extends keyof Tasks>(
    name: Name,
    ...input: Parameters<Tasks[Name]>
  ): Promise<Awaited<ReturnType<Tasks[Name]>>> {
    this.process.send({ name, input });
    const [{ output }] = await once(this.process, 'message');
    return output;
  }

  async kill(): Promise<void> {
    this.process.kill('SIGKILL');
    await once(this.process, 'exit');
  }
}
