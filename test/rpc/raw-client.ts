// A client of HTTP/2 that is written frame by frame, for what no library would send.
import { once } from 'node:events';
import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { expect, onTestFinished } from 'vitest';
import { frame } from '../../src/rpc/grpc/framing.ts';
import {
  FLAG,
  FRAME,
  FrameReader,
  frameOf,
  isSettingsAck,
  PREFACE,
  payloadOf,
} from '../../src/rpc/http2/frames.ts';
import { encodeHeaders, HeaderDecoder } from '../../src/rpc/http2/hpack.ts';

export const HELLO = Buffer.concat([PREFACE, frameOf(FRAME.SETTINGS, 0, 0)]);
export const ACK = frameOf(FRAME.SETTINGS, FLAG.ACK, 0);
export const AS_GO = { 'user-agent': 'grpc-go/1.59.0' };

export const fieldsOf = (path, more = {}) =>
  Object.entries({
    ':method': 'POST',
    ':scheme': 'http',
    ':path': path,
    ':authority': 'localhost',
    'content-type': 'application/grpc',
    ...more,
  });

export const headers = (stream, path, more) =>
  frameOf(FRAME.HEADERS, FLAG.END_HEADERS, stream, encodeHeaders(fieldsOf(path, more)));

export const message = (stream, bytes, flags = FLAG.END_STREAM) =>
  frameOf(FRAME.DATA, flags, stream, frame(Buffer.from(bytes)));

export const reset = (stream) => frameOf(FRAME.RST_STREAM, 0, stream, Buffer.of(0, 0, 0, 8));

/** It keeps the frames that are not DATA, with their headers decoded. With the options `tls`, it speaks TLS. */
export async function rawClient(address, tls) {
  const [host, port] = address.split(':');
  const place = { host, port: Number(port), noDelay: true };
  const socket = (tls ? connectTls({ ...place, ...tls }) : connect(place)).on('error', () => {});
  onTestFinished(() => void socket.destroy());
  const [reader, decoder, received] = [new FrameReader(), new HeaderDecoder(), []];
  socket.on('data', (chunk) => {
    reader.push(chunk);
    for (let each = reader.next(); each; each = reader.next()) {
      const fields = each.type === FRAME.HEADERS ? decoder.decode(payloadOf(each)) : [];
      if (each.type !== FRAME.DATA) received.push({ ...each, fields: Object.fromEntries(fields) });
    }
  });
  await once(socket, 'connect');
  const next = async (isWanted) => {
    await expect.poll(() => received.some(isWanted), { interval: 1, timeout: 20_000 }).toBe(true);
    return received.find(isWanted);
  };
  const send = (...frames) => socket.write(Buffer.concat(frames));
  return {
    socket,
    received,
    send,
    next,
    /** As gRPC's clients do: it waits for the server's settings. */
    async greet() {
      send(HELLO);
      await next((each) => each.type === FRAME.SETTINGS && !isSettingsAck(each));
      send(ACK);
    },
    statusOf: async (stream) =>
      (await next((each) => each.stream === stream && 'grpc-status' in each.fields)).fields,
  };
}
