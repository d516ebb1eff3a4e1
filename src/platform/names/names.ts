/** IP addresses, the best first. */
export type Addresses = readonly [string, ...string[]];

/** Finds the addresses of a host name. An abort asks it to free what it holds. */
export type Resolve = (name: string, signal: AbortSignal) => Promise<Addresses>;

/** Host names, as those who dial and listen look them up. An IP address stands for itself. */
export interface Names {
  /**
   * Looks afresh. If that is slow or fails, it gives the last good addresses, where there are any.
   * Abort `signal` once the name is of no more interest.
   */
  lookup(host: string, signal: AbortSignal): Promise<Addresses>;
  /** For a datagram, which is of no use late: the last good addresses at once, where there are any. */
  recall(host: string, signal: AbortSignal): Promise<Addresses>;
}

/** With the codes of Node's own lookup: the name does not exist, or no server would say. */
export function lookupError(code: 'ENOTFOUND' | 'EAI_AGAIN', name: string): NodeJS.ErrnoException {
  const problem = code === 'ENOTFOUND' ? 'is not known' : 'cannot be looked up now';
  return Object.assign(new Error(`the name ${name} ${problem} (${code})`), { code });
}

export function toAddresses([first, ...others]: readonly string[]): Addresses | undefined {
  return first === undefined ? undefined : [first, ...others];
}
