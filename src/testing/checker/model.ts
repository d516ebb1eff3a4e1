/** What a system would do if it took one call at a time. */
export interface Model<State, Input, Output> {
  /** The state before any call. */
  readonly initial: State;
  /** The state after a call, and what the call returns. It must not change `state`. */
  step(state: State, input: Input): { readonly state: State; readonly output: Output };
  /** Calls with different keys must not affect each other. Each key is then checked apart. */
  keyOf?(input: Input): string;
  /** Equal for equal states, and only for those. By default the state as JSON. */
  fingerprint?(state: State): string;
}

/** One call in a history. Times are on any one scale, and calls that touch count as concurrent. */
export type Operation<Input, Output> = CompletedOperation<Input, Output> | OpenOperation<Input>;

/** A call that has returned. It took effect at some time between `start` and `end`. */
export interface CompletedOperation<Input, Output> {
  readonly input: Input;
  /** Compared with the model's by deep equality. */
  readonly output: Output;
  readonly start: number;
  readonly end: number;
}

/** A call of unknown outcome. It may take effect at any time after its start, or never. */
export interface OpenOperation<Input> {
  readonly input: Input;
  readonly start: number;
  readonly end?: undefined;
}
