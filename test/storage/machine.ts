import { silentLogger } from '../../src/platform/logger.ts';
import { openStorageEngine } from '../../src/storage/engines.ts';
import { SimulatedDisk } from '../../src/testing/world/disk.ts';
import { ProcessClock } from '../../src/testing/world/process-clock.ts';
import { seededRandom } from '../../src/testing/world/seeded-random.ts';
import { Timeline } from '../../src/testing/world/timeline.ts';

export const DIRECTORY = '/wal';
export const CLUSTER = 'cluster';
/** Multiplies the generated cases, for a longer search. */
export const SEEDS = Number(process.env.STORAGE_SEEDS ?? 1);

/** A simulated machine that holds a write-ahead log. */
export class Machine {
  timeline = new Timeline();
  warnings = [];

  constructor(seed = 1, setup = {}) {
    this.random = seededRandom(seed);
    this.disk = new SimulatedDisk(this.random);
    this.setup = { segmentBytes: 1024, cacheBytes: 0, ...setup };
  }

  get segments() {
    return this.disk.paths.filter((path) => path.endsWith('.log'));
  }

  /** Starts a new process. */
  boot() {
    this.clock = new ProcessClock(this.timeline);
    this.files = this.disk.mount(this.clock);
  }

  open(overrides = {}) {
    this.boot();
    const logger = { ...silentLogger, warn: (_, message) => this.warnings.push(message) };
    return openStorageEngine('wal', {
      files: this.files,
      platform: { clock: this.clock, random: this.random, logger },
      directory: DIRECTORY,
      clusterId: CLUSTER,
      ...this.setup,
      ...overrides,
    });
  }

  /** Lets simulated time pass until `story` is over. */
  run(story) {
    return this.timeline.finish(story());
  }

  pass(delayMs) {
    return new Promise((resolve) => this.timeline.after(delayMs, resolve));
  }

  bytesOf(path) {
    const file = this.disk.file(path);
    return file.read(0, file.size);
  }
}

/** The body of a test that runs on a machine of its own. */
export const onMachine = (story, setup?) => () => {
  const machine = new Machine(1, setup);
  return machine.run(() => story(machine));
};
