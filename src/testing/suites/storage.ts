import type { StorageEngine } from '../../storage/storage-engine.ts';
import { BEHAVIOUR_CHECKS } from './storage-behaviour.ts';
import { DURABILITY_CHECKS } from './storage-durability.ts';
import type { Checks, StorageSubject } from './storage-fixtures.ts';

export type { StorageSubject } from './storage-fixtures.ts';

/** The storage engine that the suite is to check. */
export interface StorageSuiteOptions {
  /** Makes a new, empty place for data. Each check has its own. */
  create(): StorageSubject | Promise<StorageSubject>;
  /**
   * What the data is checked to survive: `close` (the default), or `crash` as well, for which each
   * subject needs a `crash` method, or `nothing`.
   */
  readonly survives?: 'nothing' | 'close' | 'crash';
}

/** One check, to hand to any test runner. `run` rejects if its subject fails it. */
export interface SuiteCheck {
  /** What it checks, as the title of a test. */
  readonly name: string;
  /** Runs the check on a new subject. */
  run(): Promise<void>;
}

/** The checks that a storage engine must pass. */
export function storageSuite(options: StorageSuiteOptions): SuiteCheck[] {
  const { create, survives = 'close' } = options;
  const bind = (checks: Checks, prefix: string, ending: 'close' | 'crash'): SuiteCheck[] =>
    Object.entries(checks).map(([name, check]) => ({
      name: prefix + name,
      run: async () => runCheck(check, await create(), ending),
    }));
  return [
    ...bind(BEHAVIOUR_CHECKS, '', 'close'),
    ...(survives === 'nothing' ? [] : bind(DURABILITY_CHECKS, 'after a close, ', 'close')),
    ...(survives === 'crash' ? bind(DURABILITY_CHECKS, 'after a crash, ', 'crash') : []),
  ];
}

async function runCheck(
  check: Checks[string],
  subject: StorageSubject,
  ending: 'close' | 'crash',
): Promise<void> {
  let open: StorageEngine | undefined;
  const restart = async (): Promise<StorageEngine> => {
    if (ending === 'close') await open?.close();
    else if (subject.crash) await subject.crash();
    else throw new TypeError("With survives: 'crash', a subject needs a crash method");
    open = undefined;
    open = await subject.open();
    return open;
  };
  try {
    open = await subject.open();
    await check({ engine: open, log: open.log(0), restart });
  } finally {
    await open?.close();
    await subject.dispose?.();
  }
}
