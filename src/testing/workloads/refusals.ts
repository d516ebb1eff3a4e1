import type { Client } from '../../client/client.ts';
import { Violation } from '../violation.ts';
import { unless } from './actor.ts';
import type { Workload, WorkloadContext, WorkloadRun } from './workload.ts';

/** The workloads together stay far below it. */
export const QUOTA_BYTES = 1_400_000;
const PREFIX = 'refusal/';
const [KEPT, NEVER] = [`${PREFIX}kept`, `${PREFIX}never`];
const MAX_LARGE_WRITES = 1;

/** Transactions that are refused at their last step, for the quota or for a lease. None may leave a trace. */
export const refusals: Workload<Client> = {
  name: 'refusals',
  begin: (context) => new Refusals(context),
};

class Refusals implements WorkloadRun<Client> {
  readonly #context: WorkloadContext;
  #isKept = false;
  #largeWrites = 0;

  constructor(context: WorkloadContext) {
    this.#context = context;
  }

  async step(client: Client): Promise<void> {
    const { dice, reach } = this.#context;
    if (!this.#isKept || dice.chance(0.3)) {
      await client.put(KEPT, 'kept');
      this.#isKept = true;
      return;
    }
    const isLarge = dice.chance(0.1) && this.#largeWrites++ < MAX_LARGE_WRITES;
    const last = isLarge
      ? { put: `${PREFIX}last`, value: 'x'.repeat(QUOTA_BYTES) }
      : { put: `${PREFIX}last`, value: '', lease: '1' };
    const change = dice.chance(0.5) ? { delete: KEPT } : { put: KEPT, value: 'changed' };
    const code = isLarge ? 'QUOTA_EXCEEDED' : 'UNKNOWN_LEASE';
    if (await client.txn({ do: [{ put: NEVER, value: '' }, change, last] }).catch(unless(code)))
      throw broken(`A transaction went through that should have failed with ${code}`);
    reach(`refusals: ${code}`);
  }

  async read(client: Client): Promise<void> {
    const expected = this.#isKept ? [`${KEPT}=kept`] : ['', `${KEPT}=kept`];
    const entries = await client.scan({ prefix: PREFIX }).toArray();
    const found = entries.map((entry) => `${entry.key}=${entry.text().slice(0, 10)}`).join();
    if (!expected.includes(found)) throw broken(`The store holds [${found}]`);
  }

  verify(client: Client): Promise<void> {
    return this.read(client);
  }
}

function broken(detail: string): Violation {
  return new Violation('a refused transaction changes nothing', detail);
}
