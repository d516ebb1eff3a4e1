import { asBuffer } from '../../base/bytes.ts';
import { KeelsonError } from '../../base/errors.ts';
import { checkVersion } from '../../base/format-version.ts';
import type { RequestId } from '../../protocol/request-id.ts';
import type { Entry, LogPosition } from '../../raft/entry.ts';

/**
 * The data of a command entry. Its layout is part of the stored format:
 *
 * | bytes | field |
 * | --- | --- |
 * | 1 | format version, which covers the commands of the store and of the directory too |
 * | 8, 8, 8 | sequence, oldest pending, since index: little-endian doubles |
 * | 1 | length of the client id |
 * | that many | client id, UTF-8 |
 * | the rest | the command |
 */
export interface Proposal {
  readonly id: RequestId;
  readonly command: Uint8Array;
}

const VERSION = 1;
const HEADER_BYTES = 26;

/** Entries come in runs from one client, whose id is then converted once and not for each. */
let lastClient = { id: '', bytes: Buffer.alloc(0) };

export function encodeProposal(id: RequestId, command: Uint8Array): Uint8Array {
  if (id.client !== lastClient.id) lastClient = { id: id.client, bytes: Buffer.from(id.client) };
  const client = lastClient.bytes;
  const data = Buffer.allocUnsafe(HEADER_BYTES + client.length + command.length);
  data[0] = VERSION;
  data.writeDoubleLE(id.sequence, 1);
  data.writeDoubleLE(id.oldestPending, 9);
  data.writeDoubleLE(id.sinceIndex, 17);
  data.writeUInt8(client.length, 25);
  data.set(client, HEADER_BYTES);
  data.set(command, HEADER_BYTES + client.length);
  return data;
}

/** An entry that is put straight into a log, by a node that is not running. */
export function commandAfter(
  { index, term }: LogPosition,
  command: Uint8Array,
  timeMs: number,
): Entry {
  const id = {
    client: `offline-${term}-${index}`,
    sequence: 1,
    oldestPending: 1,
    sinceIndex: index,
  };
  return { index: index + 1, term, kind: 'command', timeMs, data: encodeProposal(id, command) };
}

/** For data that came from a peer. Once it is in the log, it is too late to refuse it. */
export function isProposal(data: Uint8Array): boolean {
  return data[0] === VERSION && data.length >= HEADER_BYTES + (data[HEADER_BYTES - 1] ?? 0);
}

export function decodeProposal(bytes: Uint8Array): Proposal {
  const data = asBuffer(bytes);
  checkVersion('The command', data[0] ?? 0, VERSION);
  if (!isProposal(data))
    throw new KeelsonError('MALFORMED_MESSAGE', 'The entry is shorter than its header');
  const commandOffset = HEADER_BYTES + data.readUInt8(25);
  const id: RequestId = {
    client: clientIn(data, commandOffset),
    sequence: data.readDoubleLE(1),
    oldestPending: data.readDoubleLE(9),
    sinceIndex: data.readDoubleLE(17),
  };
  return { id, command: data.subarray(commandOffset) };
}

function clientIn(data: Buffer, end: number): string {
  const { bytes } = lastClient;
  let isSame = bytes.length === end - HEADER_BYTES;
  for (let at = 0; isSame && at < bytes.length; at++)
    isSame = bytes[at] === data[HEADER_BYTES + at];
  if (!isSame) {
    const id = data.toString('utf8', HEADER_BYTES, end);
    lastClient = { id, bytes: Buffer.from(id) };
  }
  return lastClient.id;
}
