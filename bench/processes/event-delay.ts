// Times a watcher's events. The package does not export the store, so this is compiled from the source.
import { Engine } from '../../src/engine/engine.ts';
import { Store } from '../../src/kv/store.ts';
import { median } from '../support/figures.ts';
import { valueFor } from '../support/load.ts';
import { serve } from '../support/tasks.ts';

const { apply } = Store.prototype;
let appliedAtMs = 0;
Store.prototype.apply = function (this: Store, command, context) {
  appliedAtMs = performance.now();
  return apply.call(this, command, context);
};

const tasks = {
  /** From the start of the apply until the consumer's loop has the event. */
  async medianUs(dataDir: string, events: number): Promise<number> {
    const kv = (await Engine.start(dataDir)).client({ timeoutMs: 60_000 });
    const watcher = await kv.watch('watched');
    const delaysUs: number[] = [];
    const timeEvent = async (): Promise<void> => {
      await watcher.next();
      delaysUs.push(1000 * (performance.now() - appliedAtMs));
    };
    while (delaysUs.length < events)
      await Promise.all([kv.put('watched', valueFor(delaysUs.length)), timeEvent()]);
    return median(delaysUs);
  },
};

export type Tasks = typeof tasks;
serve(tasks);
