import { onTestFinished, vi } from 'vitest';
import { warnedOf } from '../../src/platform/warnings.ts';

/** Gives a function that lists the process warnings since. Those of other tests are forgotten. */
export function recordWarnings() {
  warnedOf.clear();
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => {
    spy.mockRestore();
    warnedOf.clear();
  });
  return () => spy.mock.calls.map(([message]) => message);
}
