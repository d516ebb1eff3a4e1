import { expect, test } from 'vitest';
import { connect } from '../../src/client/connect.ts';
import { Engine } from '../../src/engine/engine.ts';
import { silentLogger } from '../../src/platform/logger.ts';
import { scratchAddress, startEngine } from '../support/scratch.ts';

const node = { storage: 'memory', listenPeer: '127.0.0.1:0' };
const failureOf = (starting) => starting.catch(({ message }) => message);

test('a client that is given a port for peers is told so', async () => {
  const { peerAddress } = await startEngine(node);
  await expect
    .poll(() => failureOf(connect([peerAddress], { timeoutMs: 200 })))
    .toContain("this is a node's port for peers");
});

test('a node that joins through a port for clients is told so', async () => {
  const { clientAddress } = await startEngine({ ...node, listenClient: '127.0.0.1:0' });
  await expect
    .poll(() => failureOf(Engine.start({ ...node, join: [clientAddress], joinTimeoutMs: 200 })))
    .toContain("this is a node's port for clients");
});

test('a port for clients in members is logged as that, also if nobody listened there at first', async () => {
  const [members, errors] = [{ 1: await scratchAddress(), 2: await scratchAddress() }, []];
  const logger = { ...silentLogger, warn: ({ error }) => errors.push(error) };
  await startEngine({ storage: 'memory', id: 1, members, logger });
  await expect.poll(() => errors.join()).toContain('ECONNREFUSED');
  await startEngine({ storage: 'memory', listenClient: members[2] });
  await expect.poll(() => errors.join()).toContain("this is a node's port for clients");
});
