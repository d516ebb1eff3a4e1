import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIP, isIPv4, isIPv6 } from 'node:net';
import { messageOf } from '../../base/errors.ts';
import type { Logger } from '../logger.ts';
import { systemNames } from '../names/system-names.ts';
import type { Platform } from '../platform.ts';
import { type Address, formatAddress, parseAddress } from './address.ts';
import { bindError, bindWhenUp } from './binding.ts';
import type { Admission } from './connections.ts';
import type { CallLimits, Endpoint, Receiver } from './endpoint.ts';
import { answerCalls, makeCall } from './endpoint-calls.ts';
import { type Listener, listenAt } from './listener.ts';

/** A free TCP port may be taken for UDP, so port 0 can need another try. */
const MAX_PORT_TRIES = 20;
/** Datagrams that wait for the kernel. More are lost. */
const MAX_UNSENT_DATAGRAMS = 4096;
/** Those that wait for the first answer for a name, for each name. */
const MAX_UNADDRESSED_DATAGRAMS = 64;
const MAX_AWAITED_NAMES = 128;
const ASSURED_CALLERS = 4;

/** `refused` is told of each connection that is closed for lack of room. */
export async function bindSystemEndpoint(
  address: string,
  limits: CallLimits,
  { clock, logger }: Platform,
  waitMs: number,
  refused?: () => void,
): Promise<Endpoint> {
  const { host, port } = parseAddress(address);
  let receiving: Receiver | undefined;
  const admission = {
    assuredStrangers: ASSURED_CALLERS,
    refused(): void {
      receiving?.onUnread('overload');
      refused?.();
    },
  };
  // Resolved once, because `localhost` could otherwise be IPv6 for TCP and IPv4 for UDP.
  const [listener, socket] = await bindWhenUp(host, { clock, logger, waitMs }, (ip) =>
    bindBoth({ host: ip, port }, admission, logger),
  ).catch((cause: unknown) => Promise.reject(bindError(address, cause)));
  const isIpv6 = isIPv6(socket.address().address);
  const noteLoss = (error: unknown): void =>
    logger.debug({ error: messageOf(error) }, 'datagram lost');
  socket.on('error', noteLoss);
  let unsent = 0;
  let closing: Promise<unknown> | undefined;
  const afterSend = (error: unknown): void => {
    unsent--;
    if (error) noteLoss(error);
  };
  const sendTo = (ip: string, toPort: number, bytes: Uint8Array): void => {
    if (closing || unsent >= MAX_UNSENT_DATAGRAMS) return;
    socket.send(bytes, toPort, isIpv6 && isIPv4(ip) ? `::ffff:${ip}` : ip, afterSend);
    unsent++;
  };

  const closed = new AbortController();
  const awaited = new Map<string, number>();
  const sendByName = async (
    { host: name, port: toPort }: Address,
    bytes: Uint8Array,
  ): Promise<void> => {
    const waiting = awaited.get(name) ?? 0;
    if (waiting >= MAX_UNADDRESSED_DATAGRAMS || awaited.size >= MAX_AWAITED_NAMES) return;
    awaited.set(name, waiting + 1);
    const ips = await systemNames.recall(name, closed.signal).finally(() => awaited.delete(name));
    sendTo(ips.find((ip) => isIPv6(ip) === isIpv6) ?? ips[0], toPort, bytes);
  };

  return {
    address: formatAddress({ host, port: socket.address().port }),
    receive(receiver: Receiver): void {
      receiving = receiver;
      listener.accept(answerCalls(receiver, limits, clock));
      socket.on('message', (bytes, from) =>
        receiver.onDatagram(bytes, formatAddress({ host: from.address, port: from.port })),
      );
    },
    send(to: string, bytes: Uint8Array): void {
      try {
        const target = parseAddress(to);
        if (isIP(target.host) === 0) sendByName(target, bytes).catch(noteLoss);
        else sendTo(target.host, target.port, bytes);
      } catch (error) {
        noteLoss(error);
      }
    },
    call: (to: string, bytes: Uint8Array, signal: AbortSignal): Promise<Uint8Array> =>
      makeCall(to, bytes, limits, signal),
    async close(): Promise<void> {
      closed.abort();
      closing ??= Promise.all([listener.close(), once(socket.close(), 'close')]);
      await closing;
    },
  };
}

async function bindBoth(
  { host, port }: Address,
  admission: Admission,
  logger: Logger,
): Promise<[Listener, Socket]> {
  for (let tries = 1; ; tries++) {
    const listener = await listenAt({ host, port }, host, admission, logger);
    const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4');
    try {
      const listening = once(socket, 'listening');
      socket.bind({ address: host, port: parseAddress(listener.address).port, exclusive: true });
      await listening;
      return [listener, socket];
    } catch (cause) {
      socket.close();
      await listener.close();
      if (port !== 0 || tries === MAX_PORT_TRIES) throw cause;
    }
  }
}
