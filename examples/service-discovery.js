// Instances announce themselves for as long as they live, and a router keeps a list of them.
import { Engine } from 'keelson';

/** @import { Client } from 'keelson' */

const PREFIX = 'services/billing/';

/**
 * The key ends with the client's session, so an instance that dies leaves the list by itself.
 * @param {Client} kv
 * @param {string} name
 * @param {string} address
 */
async function announce(kv, name, address) {
  const session = await kv.session();
  await kv.put(PREFIX + name, address, { lease: session });
}

/**
 * The addresses of the live instances, each time that they change.
 * @param {Client} kv
 */
async function* instances(kv) {
  const addresses = new Map();
  for await (const { key, entry } of await kv.watch({ prefix: PREFIX }, { initial: true })) {
    if (entry) addresses.set(key, entry.text());
    else addresses.delete(key);
    yield [...addresses.values()];
  }
}

// Here all share a process. Apart, each gets its client from connect().
const engine = await Engine.start({ storage: 'memory' });

/**
 * @param {string} name
 * @param {string} address
 */
async function startInstance(name, address) {
  // An instance that was only cut off has to announce itself again, in its new session.
  const onSessionLost = () => {
    announce(kv, name, address).catch((error) => {
      if (error.code !== 'CLOSED') setTimeout(onSessionLost, 1000);
    });
  };
  const kv = engine.client({ onSessionLost });
  await announce(kv, name, address);
  return kv;
}

const first = await startInstance('a', '10.0.0.1:8080');
const router = instances(engine.client());
const show = async () => console.log('billing is at', (await router.next()).value?.join(', '));

await show();
await startInstance('b', '10.0.0.2:8080');
await show();
await first.close();
await show();

await engine.stop();
