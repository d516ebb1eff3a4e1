// Three instances each offer to run a job. One does, and when it goes, the next carries on.
import { Engine } from 'keelson';

/** @import { Client } from 'keelson' */

const STEPS = 6;

/**
 * Runs the job while this instance leads, and campaigns again if it loses the leadership.
 * @param {Client} kv
 * @param {string} name
 * @param {number} stepsBeforeExit
 */
async function runJob(kv, name, stepsBeforeExit) {
  for (let done = 0; done < stepsBeforeExit; ) {
    const leadership = await kv.election('jobs/report').campaign(name);
    while (!leadership.signal.aborted && done < stepsBeforeExit) {
      const step = Number((await kv.get('jobs/report/step'))?.text() ?? 0) + 1;
      // The fence makes the write fail if another instance has taken over meanwhile.
      const { succeeded } = await kv.txn({
        if: [leadership.fence],
        do: [{ put: 'jobs/report/step', value: String(step) }],
      });
      if (!succeeded) break;
      console.log(`${name} ran step ${step}`);
      done++;
    }
    await leadership.resign();
  }
}

// Here all share a process. Apart, each gets its client from connect().
const engine = await Engine.start({ storage: 'memory' });
const names = ['a', 'b', 'c'];
await Promise.all(names.map((name) => runJob(engine.client(), name, STEPS / names.length)));
await engine.stop();
