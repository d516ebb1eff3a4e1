import { useEffect, useRef, useState } from 'preact/hooks';
import type { Failure } from './api.ts';

export interface Polled<Value> {
  /** The last that was read, even if a later attempt has failed. */
  readonly value: Value | undefined;
  readonly failure: Failure | undefined;
  /** Reads again without waiting out the pause. */
  refresh(): void;
}

/** Given what it returned the last time. */
type Reader<Value> = (signal: AbortSignal, last: Value | undefined) => Promise<Value>;

const RETRY_MS = 1000;

/** Reads again and again while the page is visible. A new `read` starts from nothing. */
export function usePoll<Value>(
  read: Reader<Value>,
  pauseMs: number | ((last: Value | undefined) => number),
): Polled<Value> {
  const [state, setState] = useState<{ read: Reader<Value>; value?: Value; failure?: Failure }>();
  const wake = useRef(() => {});

  useEffect(() => {
    const ended = new AbortController();
    const { signal } = ended;
    document.addEventListener('visibilitychange', () => wake.current(), { signal });
    void (async () => {
      for (let value: Value | undefined, isFirst = true; !signal.aborted; isFirst = false) {
        // Made first, so that a refresh during the read is not lost.
        const woken = new Promise<void>((resolve) => {
          wake.current = resolve;
        });
        let failure: Failure | undefined;
        try {
          if (isFirst || !document.hidden) value = await read(signal, value);
        } catch (error) {
          failure = error as Failure;
        }
        if (signal.aborted) return;
        setState({ read, value, failure });
        const usualMs = typeof pauseMs === 'number' ? pauseMs : pauseMs(value);
        await Promise.race([woken, pause(failure ? RETRY_MS : usualMs)]);
      }
    })();
    return () => ended.abort();
  }, [read, pauseMs]);

  const { value, failure } =
    state?.read === read ? state : { value: undefined, failure: undefined };
  return { value, failure, refresh: () => wake.current() };
}

function pause(delayMs: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, delayMs));
}

export interface Action {
  readonly isBusy: boolean;
  readonly failure: Failure | undefined;
  /** Does nothing while earlier work is under way. */
  run(work: () => Promise<unknown>): void;
}

/** Something that a person asks for, and how it went. */
export function useAction(): Action {
  const [state, setState] = useState<Omit<Action, 'run'>>({ isBusy: false, failure: undefined });
  return {
    ...state,
    run(work) {
      if (state.isBusy) return;
      setState({ isBusy: true, failure: undefined });
      work().then(
        () => setState({ isBusy: false, failure: undefined }),
        (failure) => setState({ isBusy: false, failure }),
      );
    },
  };
}

/** The page that the address names: `keys` for `#keys`. */
export function useRoute(): string {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = (): void => setHash(location.hash);
    follow();
    addEventListener('hashchange', follow);
    return () => removeEventListener('hashchange', follow);
  }, []);
  return hash.slice(1);
}
