import type { Runtime } from '../server/runtime.ts';
import type { Transport } from '../transport/transport.ts';

/** A runtime in which a node loses every message to and from its peers while `isIsolated` holds. */
export function isolatable(runtime: Runtime, isIsolated: () => boolean): Runtime {
  const cut = (transport: Transport): Transport => {
    const [send, start] = [transport.send.bind(transport), transport.start.bind(transport)];
    transport.send = (to, group, message): void => {
      if (!isIsolated()) send(to, group, message);
    };
    transport.start = (handler): void => {
      const receive = handler.receive.bind(handler);
      handler.receive = (...message): void => {
        if (!isIsolated()) receive(...message);
      };
      start(handler);
    };
    return transport;
  };
  return {
    ...runtime,
    async bind(...setup) {
      const network = await runtime.bind(...setup);
      const open = network.openTransport.bind(network);
      network.openTransport = async (identity): Promise<Transport> => cut(await open(identity));
      return network;
    },
  };
}
