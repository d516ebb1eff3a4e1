// How both ends set up an HTTP/2 connection.
import type { Http2Session } from 'node:http2';
import { systemClock } from '../../platform/clock.ts';
import { MAX_FRAME_BYTES } from '../http2/frames.ts';

/** The default of 64 KiB would make a large batch wait for the other side many times. */
export const WINDOW_BYTES = 4 * 1024 * 1024;

export const SESSION_OPTIONS = {
  /** In megabytes. Past it Node refuses new streams, and its default is less than one message. */
  maxSessionMemory: 1024,
  settings: { initialWindowSize: WINDOW_BYTES, maxFrameSize: MAX_FRAME_BYTES, enablePush: false },
} as const;

/** Counted in pings and not in time, so that a blocked event loop here is not held against the peer. */
export function keepAlive(session: Http2Session, intervalMs: number, giveUp: () => void): void {
  let unanswered = 0;
  const answered = (error: Error | null): void => {
    if (!error) unanswered = 0;
  };
  const ping = (): void => {
    if (unanswered++ >= 2) {
      giveUp();
      return;
    }
    timer = systemClock.after(intervalMs, ping);
    // The count goes on, since a destroyed session closes only once the peer has hung up.
    if (session.destroyed || session.connecting) return;
    // After a GOAWAY Node sends no ping, though streams may go on. Settings are answered too.
    if (session.closed) session.settings({}, answered);
    else session.ping(answered);
  };
  let timer = systemClock.after(intervalMs, ping);
  session.on('close', () => timer.cancel());
}
