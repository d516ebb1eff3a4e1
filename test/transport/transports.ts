import { Duplex } from 'node:stream';

/** Two streams, each of which gives at once, within the call, what the other is written. */
function streamPair() {
  const waiting = [];
  const ends = [0, 1].map(
    (at) =>
      new Duplex({
        read() {
          const done = waiting[1 - at];
          waiting[1 - at] = undefined;
          done?.();
        },
        write(chunk, _, done) {
          waiting[at] = done;
          if (ends[1 - at].push(chunk)) ends[1 - at]._read();
        },
        final(done) {
          ends[1 - at].push(null);
          done();
        },
        destroy(error, done) {
          ends[1 - at].destroy();
          done(error);
        },
      }),
  );
  return ends;
}

/** A transport in this process, which counts the bytes that go to each address. */
export function streamsInMemory() {
  const [listeners, bytesTo] = [new Map(), new Map()];
  return {
    bytesTo,
    async listen(address, accept) {
      if (listeners.has(address))
        throw Object.assign(new Error('It is in use'), { code: 'EADDRINUSE' });
      listeners.set(address, accept);
      return { address, close: () => void listeners.delete(address) };
    },
    connect(address) {
      if (!listeners.has(address)) throw new Error('Nobody is there');
      const [near, far] = streamPair();
      const push = far.push.bind(far);
      far.push = (chunk) => {
        bytesTo.set(address, (bytesTo.get(address) ?? 0) + (chunk?.length ?? 0));
        return push(chunk);
      };
      listeners.get(address)(far);
      return near;
    },
  };
}
