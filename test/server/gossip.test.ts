import { randomBytes } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { expect, onTestFinished, test } from 'vitest';
import { Engine } from '../../src/index.ts';
import { fastForward, useFastForward } from '../support/fast-forward.ts';
import { scratchDirectory } from '../support/scratch.ts';

useFastForward();

const PATIENT = { timeoutMs: 30_000 };
const ANY = '127.0.0.1:0';

async function start(dataDir, gossip, options = {}) {
  const engine = await Engine.start({
    dataDir,
    listenPeer: ANY,
    gossip: { listen: ANY, ...gossip },
    ...options,
  });
  onTestFinished(() => fastForward(engine.stop()));
  return engine;
}

const gossipOf = async (engine) => (await engine.client().cluster.status()).gossip;

test('a node finds its cluster from a seed, and gossip changes no membership', async () => {
  const root = await scratchDirectory();
  const keyFile = `${root}/keys`;
  await writeFile(keyFile, `${randomBytes(32).toString('base64')}\r\n`);
  const first = await start(`${root}/1`, { keyFile });
  await first.client(PATIENT).put('a', '1');
  const [{ address }] = await gossipOf(first);

  const second = await fastForward(start(`${root}/2`, { keyFile, seeds: [address] }));
  expect((await second.client(PATIENT).get('a')).text()).toBe('1');
  const states = async () => (await gossipOf(first)).map(({ id, state }) => `${id} ${state}`);
  await fastForward(expect.poll(states).toEqual(['1 alive', '2 alive']));
  await fastForward(second.stop());
  await expect.poll(states).toEqual(['1 alive', '2 left']);
  expect(await first.client().cluster.members()).toHaveLength(2);
});

test('a node with another key finds no cluster, and founds none', async () => {
  const root = await scratchDirectory();
  await writeFile(`${root}/keys`, randomBytes(32).toString('base64'));
  const [{ address }] = await gossipOf(await start(`${root}/1`, { keyFile: `${root}/keys` }));
  const joining = start(`${root}/2`, { seeds: [address] }, { joinTimeoutMs: 300 });
  await expect(fastForward(joining)).rejects.toThrow('Found no cluster');
  await writeFile(`${root}/bad`, 'short');
  await expect(start(`${root}/3`, { keyFile: `${root}/bad` })).rejects.toThrow('32 random bytes');
});
