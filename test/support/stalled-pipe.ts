// Pipes that a test reads by hand, on a clock that stands still.
import { silentLogger } from '../../src/platform/logger.ts';
import { Batch } from '../../src/protocol/generated/peer.ts';
import { decode, encode } from '../../src/protocol/protobuf/protobuf.ts';
import { Link } from '../../src/transport/grpc/link.ts';

const clock = { endOfTurn() {}, after: () => ({ cancel() {} }), monotonicMs: () => 0 };
export const platform = { clock, logger: silentLogger, random: () => 0 };

/** A pipe that is full, except while `read` runs. That gives what `describe` says of each item. */
export function stalledPipe(codec, describe) {
  const seen = [];
  const pipe = {
    isFull: true,
    listen: (listener) => Object.assign(pipe, { listener }),
    send: (message) => seen.push(...decode(codec, message).items.map(describe)),
    close() {},
    read() {
      pipe.isFull = false;
      pipe.listener.drained();
      pipe.isFull = true;
      return seen.splice(0);
    },
  };
  return pipe;
}

/** A link over such a pipe. `greet` gives it the peer's hello, which `greeted` may refuse. */
export function stalledLink(greeted = () => {}) {
  const pipe = stalledPipe(Batch, ({ type, message }) => message?.number ?? message?.type ?? type);
  const link = new Link({
    platform,
    dial: () => pipe,
    addresses: () => ['peer'],
    hello: () => ({}),
    history: () => undefined,
    greeted,
  });
  const greet = () => pipe.listener.message(encode(Batch, { items: [{ type: 'hello' }] }));
  return { greet, link, pipe };
}
