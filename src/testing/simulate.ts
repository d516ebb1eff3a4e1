import { invalidConfig } from '../config/schema.ts';
import { describeFailure } from './simulator/report.ts';
import { runSeed } from './simulator/simulation.ts';
import {
  type AnyMachine,
  type MachineUnderTest,
  machineSubject,
  type SimulatedNode,
} from './simulator/subjects/machine-subject.ts';
import { Violation } from './violation.ts';
import type { WorkloadContext, WorkloadRun } from './workloads/workload.ts';

const DEFAULT_SEEDS = 20;

/** The options of `simulate`. */
export interface SimulationOptions<Machine extends AnyMachine> extends MachineUnderTest<Machine> {
  /** Called once for each seed. It says what clients do, and what must hold of their results. */
  workload(context: WorkloadContext): WorkloadRun<SimulatedNode<Machine>>;
  /** How many seeds to run. 20 by default. */
  readonly seeds?: number;
  /** The first of them. 1 by default. */
  readonly firstSeed?: number;
}

/** What `simulate` gives when every seed has passed. */
export interface SimulationResult {
  /** How often each fault struck and each rare path was reached, over all the seeds. */
  readonly paths: ReadonlyMap<string, number>;
}

/**
 * Runs a state machine on simulated clusters, under the faults of the simulator. Rejects with a
 * trace, and the seed that replays it, if replicas come to differ or the workload throws.
 */
export async function simulate<Machine extends AnyMachine>(
  options: SimulationOptions<Machine>,
): Promise<SimulationResult> {
  const { seeds = DEFAULT_SEEDS, firstSeed = 1, workload } = options;
  for (const name of ['create', 'workload'] as const) {
    if (typeof options[name] !== 'function')
      throw invalidConfig(`Option ${name} must be a function`);
  }
  if (![seeds, firstSeed].every((count) => Number.isSafeInteger(count) && count > 0)) {
    throw invalidConfig('Options seeds and firstSeed must be whole numbers above 0');
  }

  const subject = machineSubject(options, { name: 'your own', begin: workload });
  const paths = new Map<string, number>();
  for (let seed = firstSeed; seed < firstSeed + seeds; seed++) {
    const result = await runSeed(subject, seed);
    if (result.violation) {
      const replay = `Replay it with firstSeed: ${seed}, seeds: 1`;
      throw new Violation(result.violation.rule, `\n${describeFailure(result)}\n${replay}`);
    }
    for (const [path, times] of result.trace.paths) paths.set(path, (paths.get(path) ?? 0) + times);
  }
  return { paths };
}
