// The options that say how long a benchmark's loads run.
import { Command } from 'commander';
import { wholeNumber } from '../../src/cli/input/flags.ts';
import type { Load } from './load.ts';

export interface Timing {
  readonly warmup: number;
  readonly seconds: number;
}

export function timedCommand(name: string, { warmup, seconds }: Timing): Command {
  return new Command(`npm run bench -- ${name}`)
    .option('--warmup <seconds>', 'how long to run before measuring', wholeNumber, warmup)
    .option('--seconds <count>', 'how long each load is measured', wholeNumber, seconds);
}

export function timesOf({ warmup, seconds }: Timing): Pick<Load, 'warmupMs' | 'measuredMs'> {
  return { warmupMs: 1000 * warmup, measuredMs: 1000 * seconds };
}

/** Node needs about this long under a load to finish compiling. */
export const FULL_WARMUP_SECONDS = 10;
