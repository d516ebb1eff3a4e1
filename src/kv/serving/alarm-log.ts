import type { State } from '../state/state.ts';
import type { ServingContext } from './context.ts';

/** Logs each change to the alarms, and those that are raised when the node starts. */
export class AlarmLog {
  readonly #context: ServingContext;
  #alarms: State['alarms'];
  #raisedAlarms: State['raisedAlarms'] = [];

  constructor(context: ServingContext) {
    this.#context = context;
    this.#alarms = context.store.state.alarms;
  }

  applied(): void {
    const { logger, store } = this.#context;
    const { alarms, raisedAlarms } = store.state;
    if (alarms !== this.#alarms)
      for (const alarm of alarms) logger.error({ ...alarm }, 'replicas hold different states');
    this.#alarms = alarms;

    const before = this.#raisedAlarms;
    this.#raisedAlarms = raisedAlarms;
    if (before === raisedAlarms || JSON.stringify(before) === JSON.stringify(raisedAlarms)) return;
    if (raisedAlarms.length === 0) logger.info({}, 'the alarms are disarmed');
    else logger.warn({ alarms: raisedAlarms }, 'alarms are raised, and some writes are refused');
  }
}
