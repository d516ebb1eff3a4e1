import { createSocket, type Socket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { isIPv4, isIPv6 } from 'node:net';
import { KeelsonError, messageOf } from '../../base/errors.ts';
import type { Logger } from '../logger.ts';
import { type Address, formatAddress, parseAddress } from './address.ts';
import type { Bind, Receiver } from './endpoint.ts';
import { answerCalls, makeCall } from './endpoint-calls.ts';
import { type Listener, listen } from './listener.ts';

/** A free TCP port may be taken for UDP, so port 0 can need another try. */
const MAX_PORT_TRIES = 20;
/** Datagrams that wait for a name to resolve or for the kernel. More are lost. */
const MAX_UNSENT_DATAGRAMS = 4096;

export const bindSystemEndpoint: Bind = async (address, limits, { clock, logger }) => {
  const { host, port } = parseAddress(address);
  // Resolved once, because `localhost` could otherwise be IPv6 for TCP and IPv4 for UDP.
  const ip = await lookup(host).catch((cause: unknown) => {
    throw bindError(address, cause);
  });
  const [listener, socket] = await bindBoth({ host: ip.address, port }, logger);
  const noteLoss = (error: unknown): void =>
    logger.debug({ error: messageOf(error) }, 'datagram lost');
  socket.on('error', noteLoss);
  let unsent = 0;
  let closing: Promise<unknown> | undefined;
  const afterSend = (error: unknown): void => {
    unsent--;
    if (error) noteLoss(error);
  };

  return {
    address: formatAddress({ host, port: socket.address().port }),
    receive(receiver: Receiver): void {
      listener.accept(answerCalls(receiver, limits, clock));
      socket.on('message', (bytes, from) =>
        receiver.onDatagram(bytes, formatAddress({ host: from.address, port: from.port })),
      );
    },
    send(to: string, bytes: Uint8Array): void {
      if (closing || unsent >= MAX_UNSENT_DATAGRAMS) return;
      unsent++;
      try {
        const target = parseAddress(to);
        const prefix = ip.family === 6 && isIPv4(target.host) ? '::ffff:' : '';
        socket.send(bytes, target.port, prefix + target.host, afterSend);
      } catch (error) {
        afterSend(error);
      }
    },
    call: (to: string, bytes: Uint8Array, signal: AbortSignal): Promise<Uint8Array> =>
      makeCall(to, bytes, limits, signal),
    async close(): Promise<void> {
      closing ??= Promise.all([listener.close(), once(socket.close(), 'close')]);
      await closing;
    },
  };
};

async function bindBoth({ host, port }: Address, logger: Logger): Promise<[Listener, Socket]> {
  for (let tries = 1; ; tries++) {
    const listener = await listen(formatAddress({ host, port }), logger);
    const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4');
    try {
      const listening = once(socket, 'listening');
      socket.bind({ address: host, port: parseAddress(listener.address).port, exclusive: true });
      await listening;
      return [listener, socket];
    } catch (cause) {
      socket.close();
      await listener.close();
      if (port !== 0 || tries === MAX_PORT_TRIES) throw bindError(listener.address, cause);
    }
  }
}

function bindError(address: string, cause: unknown): KeelsonError {
  const failure = `Cannot listen on ${address}`;
  return (cause as NodeJS.ErrnoException).code === 'EADDRINUSE'
    ? new KeelsonError('ADDRESS_IN_USE', `${failure}: the UDP port is already in use`, { cause })
    : new KeelsonError('INVALID_ADDRESS', `${failure}: ${messageOf(cause)}`, { cause });
}
