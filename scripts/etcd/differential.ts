// Sends the same random requests to Keelson and to a real etcd, and compares what comes back.
import { parseArgs } from 'node:util';
import { messageOf } from '../../src/base/errors.ts';
import { Engine } from '../../src/engine/engine.ts';
import { temporaryDirectory } from '../../src/platform/files/temporary-directory.ts';
import { silentLogger } from '../../src/platform/logger.ts';
import { Lifetime } from '../../src/server/lifetime.ts';
import { startEtcd } from './real-etcd.ts';
import { Round, type Tally } from './round.ts';
import { Wire } from './wire.ts';

/** Each round has new servers and the next seed, so that a difference replays in seconds. */
const ROUND_REQUESTS = 5000;
const PROGRESS_MS = 100;

async function runRound(seed: number, count: number, tally: Tally): Promise<void> {
  const lifetime = new Lifetime(silentLogger);
  const connect = (address: string): Wire => {
    const wire = new Wire(address);
    lifetime.own({ close: async () => wire.close() });
    return wire;
  };
  try {
    const dataDir = lifetime.own(await temporaryDirectory()).path;
    const engine = await Engine.start({
      dataDir,
      listenClient: '127.0.0.1:0',
      watchProgressIntervalMs: PROGRESS_MS,
    });
    lifetime.own({ close: () => engine.stop() });
    const wires = [
      connect(String(engine.clientAddress)),
      connect(
        await startEtcd(lifetime, `--experimental-watch-progress-notify-interval=${PROGRESS_MS}ms`),
      ),
    ] as const;
    await new Round(wires, seed, tally).run(count);
  } finally {
    await lifetime.end();
  }
}

const { values } = parseArgs({
  options: {
    requests: { type: 'string', default: '100000' },
    seed: { type: 'string', default: '1' },
  },
});
const [wanted, firstSeed] = [Number(values.requests), Number(values.seed)];
if (!(wanted > 0 && Number.isSafeInteger(firstSeed)))
  throw new Error('--requests and --seed take whole numbers');

const tally: Tally = { requests: 0, refused: 0, events: 0, listed: 0 };
for (let seed = firstSeed; tally.requests < wanted && !process.exitCode; seed++) {
  const count = Math.min(ROUND_REQUESTS, wanted - tally.requests);
  try {
    await runRound(seed, count, tally);
    const { requests, refused, events, listed } = tally;
    console.log(
      `seed ${seed}: ${requests} requests so far, ${refused} refused, ${events} watch events, ${listed} listed differences`,
    );
  } catch (error) {
    console.error(
      `${messageOf(error)}\nReplay: npm run etcd:differential -- --seed ${seed} --requests ${count}`,
    );
    process.exitCode = 1;
  }
}
