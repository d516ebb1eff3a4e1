import { throttledWarning } from '../../platform/throttled-warning.ts';
import type { Request } from '../../protocol/requests.ts';
import type { HistoryLimit } from '../commands/step.ts';
import type { ServingContext } from './context.ts';

type Warn = ReturnType<typeof throttledWarning>;

/** Tells the operator which setting has cost a client its read or its watch. */
export class CompactionWarnings {
  readonly #context: ServingContext;
  readonly #warn: Readonly<Record<HistoryLimit, Warn>>;
  /** The last automatic compaction: its cause, and how far it went. */
  #limit: HistoryLimit | undefined;
  #compactRevision = 0;

  constructor(context: ServingContext) {
    const warning = (advice: string): Warn =>
      throttledWarning(
        context.logger,
        `automatic compaction has ended a read or a watch; ${advice}`,
        context.clock,
      );
    this.#context = context;
    this.#warn = {
      historyBytes: warning('raise historyBytes, or set historyMs in its place'),
      historyMs: warning('raise historyMs'),
    };
  }

  trimmed(limit: HistoryLimit): void {
    this.#limit = limit;
    this.#compactRevision = this.#context.store.state.keys.compactRevision;
  }

  /** A call has failed with `COMPACTED`. */
  refused(operation: Request['type']): void {
    const { options, store } = this.#context;
    const { keys, settings } = store.state;
    const { compactRevision, revision } = keys;
    // If a client has compacted further, no setting would have helped.
    if (!this.#limit || compactRevision !== this.#compactRevision || operation === 'compact')
      return;
    const value = this.#limit === 'historyMs' ? options.historyMs : settings.historyBytes;
    this.#warn[this.#limit]({ operation, [this.#limit]: value, compactRevision, revision });
  }
}
