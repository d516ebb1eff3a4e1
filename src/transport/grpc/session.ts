// How both ends set up an HTTP/2 connection.

/** The default of 64 KiB would make a large batch wait for the other side many times. */
export const WINDOW_BYTES = 4 * 1024 * 1024;

export const SESSION_OPTIONS = {
  /** In megabytes. Past it Node refuses new streams, and its default is less than one message. */
  maxSessionMemory: 1024,
  settings: { initialWindowSize: WINDOW_BYTES, maxFrameSize: 1024 * 1024, enablePush: false },
} as const;
