import { once } from 'node:events';
import { connect } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { FRAME, FrameReader, frameOf } from '../../src/rpc/http2/frames.ts';
import { scratchAuthority } from '../support/certificates.ts';
import { startEngine } from '../support/scratch.ts';
import { ACK, HELLO, headers } from './raw-client.ts';

// Node aborts the process if node:http2 writes to a TLS socket on which another write is under way.
test('a first request that comes right behind a ping is served over TLS, with no relay', async () => {
  const { issue, ca } = await scratchAuthority();
  const { certFile, keyFile } = await issue();
  const options = { storage: 'memory', listenClient: '127.0.0.1:0', certFile, keyFile };
  const [host, port] = (await startEngine(options)).clientAddress.split(':');
  const socket = connect({ host, port: Number(port), ca, ALPNProtocols: ['h2'] });
  onTestFinished(() => void socket.destroy());
  const [reader, types] = [new FrameReader(), []];
  socket.on('error', () => {});
  socket.on('data', (chunk) => {
    reader.push(chunk);
    for (let frame = reader.next(); frame; frame = reader.next()) types.push(frame.type);
  });
  socket.write(HELLO);
  await once(socket, 'data');
  const ping = frameOf(FRAME.PING, 0, 0, Buffer.alloc(8));
  const request = headers(1, '/keelson.v1.Keelson/Calls', { 'grpc-encoding': 'unknown' });
  socket.write(Buffer.concat([ACK, ping, request]));
  await expect.poll(() => types).toEqual(expect.arrayContaining([FRAME.PING, FRAME.HEADERS]));
});
