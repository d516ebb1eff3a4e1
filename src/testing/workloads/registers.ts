import type { Client } from '../../client/client.ts';
import { History } from '../checker/history.ts';
import {
  type KeyValueCall,
  type KeyValueOutput,
  keyValueModel,
} from '../checker/key-value-model.ts';
import { keyAt, requireLinearizable, WRITES_PER_KEY } from './linearizable.ts';
import type { Workload, WorkloadContext, WorkloadRun } from './workload.ts';

/** All clients read, write, swap and delete the same key. Their history must be linearizable. */
export const registers: Workload<Client> = {
  name: 'registers',
  begin: (context) => new Registers(context),
};

class Registers implements WorkloadRun<Client> {
  readonly #context: WorkloadContext;
  readonly #history = new History<KeyValueCall, KeyValueOutput>();
  #writes = 0;
  /** What some client last saw or wrote. A swap that expects it has a fair chance. */
  #likelyValue: string | undefined;

  constructor(context: WorkloadContext) {
    this.#context = context;
  }

  async step(client: Client): Promise<void> {
    const type = this.#context.dice.pick(['get', 'put', 'put', 'swap', 'swap', 'delete']);
    if (type === 'get') return this.read(client);
    const key = keyAt(this.#writes);
    const value = `v${this.#writes++}`;
    const expected = this.#likelyValue;
    this.#likelyValue = type === 'delete' ? undefined : value;
    if (type === 'put') {
      await this.#record({ type, key, value }, async () => void (await client.put(key, value)));
    } else if (type === 'delete') {
      await this.#record({ type, key }, async () => (await client.delete(key)).deleted);
    } else {
      await this.#record(
        { type: 'compareAndSwap', key, expected, value },
        async () => (await client.compareAndSwap(key, expected, value)).swapped,
      );
    }
  }

  async read(client: Client): Promise<void> {
    const { dice } = this.#context;
    const key = keyAt(Math.max(0, this.#writes - dice.integer(1, 4)));
    await this.#get(client, key, dice.pick(['linearizable', 'lease']));
  }

  async verify(client: Client): Promise<void> {
    for (let write = 0; write < this.#writes; write += WRITES_PER_KEY) {
      await this.#get(client, keyAt(write), 'linearizable');
    }
    requireLinearizable(keyValueModel, this.#history);
  }

  #get(client: Client, key: string, consistency: 'linearizable' | 'lease'): Promise<void> {
    return this.#record({ type: 'get', key }, async () =>
      (await client.get(key, { consistency }))?.text(),
    );
  }

  async #record(input: KeyValueCall, call: () => Promise<KeyValueOutput>): Promise<void> {
    const output = await this.#history.record(input, call);
    const value = 'value' in input ? ` ${input.value}` : '';
    this.#context.note(`${input.type} ${input.key}${value} -> ${output ?? 'nothing'}`);
  }
}
