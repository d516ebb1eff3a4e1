/** Names one write across all its attempts, so that it applies once. */
export interface RequestId {
  /** Drawn at random by each client: at most `MAX_CLIENT_ID_LENGTH` characters. */
  readonly client: string;
  /** Rises with each write of that client, from 1. */
  readonly sequence: number;
  /** The client waits for no write with a lower sequence, so their results can be forgotten. */
  readonly oldestPending: number;
  /**
   * A log index that was applied somewhere before the first attempt was sent. No attempt can lie
   * at or before it, so it tells a new write from a retry whose result has been forgotten.
   */
  readonly sinceIndex: number;
}

export const MAX_CLIENT_ID_LENGTH = 64;
