// A service reads its settings from the store, and follows each change without a restart.
import { Engine } from 'keelson';

const KEY = 'config/billing';
const DEFAULTS = { logLevel: 'info', maxConnections: 10 };

/** The present settings, and then each new version. One key holds them, so none is seen in part. */
async function* settings(kv) {
  for (;;) {
    try {
      const current = await kv.txn({ do: [{ get: KEY }] });
      yield { ...DEFAULTS, ...current.results[0].entry?.json() };
      for await (const { entry } of await kv.watch(KEY, { fromRevision: current.revision + 1 }))
        yield { ...DEFAULTS, ...entry?.json() };
      return;
    } catch (error) {
      // The service fell behind the history, so it starts over from the present.
      if (error.code !== 'COMPACTED') throw error;
    }
  }
}

/** Changes some settings, and loses nobody else's change. */
async function update(kv, changes) {
  for (;;) {
    const entry = await kv.get(KEY);
    const next = JSON.stringify({ ...entry?.json(), ...changes });
    if ((await kv.compareAndSwap(KEY, entry?.value, next)).swapped) return;
  }
}

// Here both share a process. Apart, each gets its client from connect().
const engine = await Engine.start({ storage: 'memory' });
const operator = engine.client();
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
