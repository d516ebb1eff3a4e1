export const EXIT = {
  /** The call failed, or the node did. */
  failed: 1,
  /** The command line is wrong. */
  usage: 2,
  /** The call worked, and there is no such key. */
  notFound: 3,
} as const;
