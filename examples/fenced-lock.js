// A holder can stall and lose its lock without knowing. Its token keeps its late writes out.
import { Engine } from 'keelson';

/** @import { Client, Lock } from 'keelson' */

/** Something outside the store, such as a database. It remembers the highest token it has seen. */
const ledger = {
  highestToken: 0,
  /**
   * @param {number} token
   * @param {string} line
   */
  write(token, line) {
    const isCurrent = token >= this.highestToken;
    if (isCurrent) this.highestToken = token;
    console.log(`ledger ${isCurrent ? 'took' : 'refused'} "${line}"`);
  },
};

/**
 * Inside the store, the lock's fence does the same.
 * @param {Client} kv
 * @param {Lock} lock
 * @param {string} name
 */
async function writeOwner(kv, lock, name) {
  const { succeeded } = await kv.txn({ if: [lock.fence], do: [{ put: 'owner', value: name }] });
  console.log(`store ${succeeded ? 'took' : 'refused'} "${name}"`);
}

// Here both share a process. Apart, each gets its client from connect().
const engine = await Engine.start({ storage: 'memory' });
const [slow, quick] = [engine.client(), engine.client()];

const old = await slow.lock('locks/ledger');
ledger.write(old.token, 'slow, in time');

// The holder stalls. Its session would run out, or as here, an operator takes the lock away.
await quick.delete('locks/ledger');
await quick.withLock('locks/ledger', async (lock) => {
  ledger.write(lock.token, 'quick');
  await writeOwner(quick, lock, 'quick');
});

ledger.write(old.token, 'slow, too late');
await writeOwner(slow, old, 'slow');

await engine.stop();
