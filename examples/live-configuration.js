// A service reads its settings from the store, and follows each change without a restart.
import { Engine, KeelsonError } from 'keelson';

/** @import { Client, Entry } from 'keelson' */

const KEY = 'config/billing';
const DEFAULTS = { logLevel: 'info', maxConnections: 10 };

/** @type {(entry: Entry | undefined) => Partial<typeof DEFAULTS>} */
const settingsIn = (entry) => entry?.json() ?? {};

/**
 * The present settings, and then each new version. One key holds them, so none is seen in part.
 * @param {Client} kv
 */
async function* settings(kv) {
  for (;;) {
    try {
      const watcher = await kv.watch(KEY, { initial: true });
      for await (const { entry } of watcher) yield { ...DEFAULTS, ...settingsIn(entry) };
      return;
    } catch (error) {
      // The service fell behind the history, so it starts over from the present.
      if (!(error instanceof KeelsonError && error.code === 'COMPACTED')) throw error;
    }
  }
}

/**
 * Changes some settings, and loses nobody else's change.
 * @param {Client} kv
 * @param {Partial<typeof DEFAULTS>} changes
 */
async function update(kv, changes) {
  for (;;) {
    const entry = await kv.get(KEY);
    const next = JSON.stringify({ ...settingsIn(entry), ...changes });
    if ((await kv.compareAndSwap(KEY, entry?.value, next)).swapped) return;
  }
}

// Here both share a process. Apart, each gets its client from connect().
const engine = await Engine.start({ storage: 'memory' });
const operator = engine.client();
await update(operator, { maxConnections: 20 });
const service = settings(engine.client());
const show = async () => console.log(JSON.stringify((await service.next()).value));

await show();
await update(operator, { logLevel: 'debug' });
await show();
await update(operator, { maxConnections: 50 });
await show();
await operator.delete(KEY);
await show();

await engine.stop();
