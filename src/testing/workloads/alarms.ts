import type { Client } from '../../client/client.ts';
import type { RaisedAlarm } from '../../protocol/store-status.ts';
import { didNotHappen, History } from '../checker/history.ts';
import type { Model } from '../checker/model.ts';
import { unless } from './actor.ts';
import { requireLinearizable } from './linearizable.ts';
import type { Workload, WorkloadContext, WorkloadRun } from './workload.ts';

const ALARMS: readonly RaisedAlarm[] = [
  { kind: 'noSpace', member: '0' },
  { kind: 'noSpace', member: '18446744073709551615' },
  { kind: 'corrupt', member: '0' },
];
/** The search grows steeply with the changes whose outcome is not known. */
const MAX_UNSETTLED_CHANGES = 8;

type Call = { readonly type: 'put' | 'delete' } | { readonly type: 'raise' | 'disarm'; at: number };
/** Whether the alarm was raised before a change, or how a write ended. */
type Output = boolean | string;

/** The state says of each of `ALARMS` whether it is raised. */
const MODEL: Model<readonly boolean[], Call, Output> = {
  initial: ALARMS.map(() => false),
  step(state, call) {
    if ('at' in call)
      return { state: state.with(call.at, call.type === 'raise'), output: state[call.at] ?? false };
    const kinds = ALARMS.filter((_, at) => state[at]).map(({ kind }) => kind);
    if (kinds.includes('corrupt')) return { state, output: 'CORRUPT_ALARM' };
    return { state, output: kinds.length > 0 && call.type === 'put' ? 'QUOTA_EXCEEDED' : 'done' };
  },
};

/** Clients raise and disarm alarms, and write meanwhile. A write is refused just when an alarm bars it. */
export const alarms: Workload<Client> = {
  name: 'alarms',
  runsAlone: true,
  begin: (context) => new Alarms(context),
};

class Alarms implements WorkloadRun<Client> {
  readonly #context: WorkloadContext;
  readonly #history = new History<Call, Output>();
  #unsettled = 0;

  constructor(context: WorkloadContext) {
    this.#context = context;
  }

  async step(client: Client): Promise<void> {
    const { dice, reach } = this.#context;
    if (dice.chance(0.4) && this.#unsettled < MAX_UNSETTLED_CHANGES) {
      const type = dice.pick(['raise', 'disarm', 'disarm']);
      // A cluster that is held at version 1 refuses it.
      await this.#change(client, type, dice.integer(0, ALARMS.length - 1)).catch(
        unless('UNSUPPORTED_VERSION'),
      );
      return;
    }
    const type = dice.pick(['put', 'delete']);
    const output = await this.#history.record({ type }, () =>
      (type === 'put' ? client.put('alarmed', '') : client.delete('alarmed')).then(
        () => 'done',
        (error) => unless('QUOTA_EXCEEDED', 'CORRUPT_ALARM')(error) ?? error.code,
      ),
    );
    reach(`alarms: ${type} ${output}`);
  }

  async verify(client: Client): Promise<void> {
    for (const at of ALARMS.keys())
      await this.#change(client, 'disarm', at).catch(unless('UNSUPPORTED_VERSION'));
    // A write of unknown outcome changes no alarm, and would only widen the search.
    const calls = [...this.#history].filter(({ input, end }) => end !== undefined || 'at' in input);
    requireLinearizable(MODEL, calls, 'alarms hold until disarmed');
  }

  async #change(client: Client, type: 'raise' | 'disarm', at: number): Promise<void> {
    this.#unsettled++;
    try {
      const wasRaised = await this.#history.record({ type, at }, () =>
        client.cluster.changeAlarm(ALARMS[at] as RaisedAlarm, type === 'disarm'),
      );
      this.#context.note(`${type} alarm ${at} -> ${wasRaised}`);
      this.#unsettled--;
    } catch (error) {
      if (didNotHappen(error)) this.#unsettled--;
      throw error;
    }
  }
}
