// A process that opens a directory, and does as its parent says.
import { Engine, open } from 'keelson';

let kv;
const locks = [];

const actions = {
  async open(options) {
    kv = await open(options);
  },
  async startEngine({ timeoutMs, sessionTtlMs, ...options }) {
    const engine = await Engine.start(options);
    kv = engine.client({ timeoutMs, sessionTtlMs });
    return engine.clientAddress;
  },
  async logIn(user, password) {
    await kv.register(user, password);
    await kv.login(user, password);
  },
  lock: async (key) => void locks.push(await kv.lock(key)),
  isFree: async (key) => (await kv.tryLock(key)) !== undefined,
  holdsLocks: () => locks.every(({ signal }) => !signal.aborted),
  put: (...given) => kv.put(...given),

  /** Counts with ten calls in flight, until the key `stop` exists. Gives the values that it was told. */
  async count() {
    const values = [];
    const loop = async () => {
      while (!(await kv.get('stop'))) values.push((await kv.increment('count')).value);
    };
    await Promise.all(Array.from({ length: 10 }, loop));
    return values;
  },
  async follow() {
    const watcher = await kv.watch({ prefix: '' }, { fromRevision: 1 });
    const values = [];
    for await (const { key, entry } of watcher) {
      if (key === 'end') break;
      if (key === 'count') values.push(Number(entry.text()));
    }
    return values;
  },
  get: async (key) => (await kv.get(key))?.text(),
  block() {
    for (;;) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
  },
  async close() {
    await kv.close();
    setImmediate(() => process.disconnect());
  },
};

process.on('message', async ({ number, action, given }) => {
  try {
    process.send({ number, value: await actions[action](...given) });
  } catch ({ code, message }) {
    process.send({ number, error: { code, message } });
  }
});
process.send({ number: 0 });
