import { type ErrorCode, KeelsonError } from '../../base/errors.ts';
import type { WaitOptions } from '../../base/wait.ts';
import type { Endpoint } from '../../platform/sockets/endpoint.ts';
import type { Item, Packet } from '../../protocol/generated/gossip.ts';
import type { Sparse } from '../../protocol/protobuf/protobuf.ts';
import type { Context } from '../context.ts';
import type { DropReason } from '../statistics.ts';
import { encodeItem, type PacketFormat, type Unreadable } from './packet-format.ts';

const UNREADABLE_REPLIES: Record<Unreadable, [ErrorCode, string]> = {
  otherCluster: ['CLUSTER_MISMATCH', 'belongs to a cluster with another name'],
  wrongKey: ['CLUSTER_MISMATCH', 'does not share an encryption key with this member'],
  unsupportedVersion: ['UNSUPPORTED_VERSION', 'speaks another version of the gossip protocol'],
  oversized: ['MALFORMED_MESSAGE', 'answered with more members than a list can hold'],
  malformed: ['MALFORMED_MESSAGE', 'answered with something that is not a gossip packet'],
};

const MAX_QUOTED_CHARACTERS = 200;

export interface PacketHandler {
  onDatagram(packet: Packet, fromAddress: string): void;
  onRequest(request: Item, from: string): Sparse<Item>;
}

export interface Reply<Type extends Item['type']> {
  readonly from: string;
  readonly item: Extract<Item, { type: Type }>;
}

/** Sends and receives packets, and counts them. Only sound ones of this cluster get through. */
export class Link {
  /** What the items of one datagram may take. */
  readonly roomBytes: number;
  readonly #context: Context;
  readonly #endpoint: Endpoint;
  readonly #format: PacketFormat;

  constructor(context: Context, endpoint: Endpoint, format: PacketFormat) {
    this.#context = context;
    this.#endpoint = endpoint;
    this.#format = format;
    this.roomBytes = context.settings.maxPacketBytes - format.overheadBytes;
  }

  receive(handler: PacketHandler): void {
    const { settings, scheduler } = this.#context;
    this.#endpoint.receive({
      onDatagram: (bytes, fromAddress): void => {
        if (scheduler.isStopped) return;
        if (bytes.length > settings.maxPacketBytes) {
          this.drop('oversized', fromAddress);
          return;
        }
        const packet = this.#read(bytes, fromAddress);
        if (typeof packet !== 'string') handler.onDatagram(packet, fromAddress);
      },
      onRequest: (bytes) => this.#write([encodeItem(this.#answer(bytes, handler))]),
      onUnread: (reason): void => this.drop(reason),
    });
  }

  send(address: string, items: readonly Uint8Array[]): void {
    this.#endpoint.send(address, this.#write(items));
  }

  /** Sends one item over TCP, and waits for an answer of the given type. */
  async call<Type extends Item['type']>(
    address: string,
    request: Sparse<Item>,
    type: Type,
    { signal, timeoutMs = this.#context.settings.tcpTimeoutMs }: WaitOptions = {},
  ): Promise<Reply<Type>> {
    const bytes = await this.#context.scheduler.wait(
      { signal, timeoutMs },
      () => new KeelsonError('OUTCOME_UNKNOWN', `${address} did not answer in ${timeoutMs} ms`),
      (ended) => this.#endpoint.call(address, this.#write([encodeItem(request)]), ended),
    );
    const packet = this.#read(bytes, address);
    if (typeof packet === 'string') throw unreadableReply(address, packet);
    const [item] = packet.items;
    if (item?.type === type) return { from: packet.from, item } as Reply<Type>;
    if (item?.type !== 'refusal') throw unreadableReply(address, 'malformed');
    // It has a key that opens ours, or the other way round, but not both.
    if (item.reason === 'wrongKey') throw unreadableReply(address, 'wrongKey');
    const reason = JSON.stringify(item.reason.slice(0, MAX_QUOTED_CHARACTERS));
    throw new KeelsonError('INVALID_REQUEST', `${address} refused: ${reason}`);
  }

  drop(reason: DropReason, fromAddress?: string): void {
    const { counters, logger } = this.#context;
    // Only the first of each kind is a warning, so that a flood cannot fill the log.
    const level = counters.dropped[reason]++ === 0 ? 'warn' : 'debug';
    logger[level]({ reason, fromAddress }, 'gossip packet dropped');
  }

  /** Even a stranger is answered: the header of the reply tells it why it cannot join. */
  #answer(bytes: Uint8Array, handler: PacketHandler): Sparse<Item> {
    const packet = this.#read(bytes);
    if (typeof packet === 'string') return { type: 'refusal', reason: packet };
    const [request] = packet.items;
    if (request) return handler.onRequest(request, packet.from);
    this.drop('malformed');
    return { type: 'refusal', reason: 'the request is empty' };
  }

  #write(items: readonly Uint8Array[]): Uint8Array {
    const bytes = this.#format.write(items);
    this.#context.counters.packetsSent++;
    this.#context.counters.bytesSent += bytes.length;
    return bytes;
  }

  #read(bytes: Uint8Array, fromAddress?: string): Packet | Unreadable {
    const packet = this.#format.read(bytes);
    if (typeof packet === 'string') {
      this.drop(packet, fromAddress);
    } else {
      this.#context.counters.packetsReceived++;
      this.#context.counters.bytesReceived += bytes.length;
    }
    return packet;
  }
}

function unreadableReply(address: string, reason: Unreadable): KeelsonError {
  const [code, problem] = UNREADABLE_REPLIES[reason];
  return new KeelsonError(code, `${address} ${problem}`);
}
