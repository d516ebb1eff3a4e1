import { expect, test } from 'vitest';
import { readOptions } from '../../src/config/settings.ts';
import { describeSettings } from '../../src/server/network/guest-socket.ts';

test("processes compare the settings inside a group one by one, and not a program's own objects", () => {
  const transport = {};
  transport.owner = transport;
  const gossip = { listen: '127.0.0.1:1', transport };
  expect(describeSettings(readOptions({ dataDir: 'data', gossip }))).toMatchObject({
    gossip: 'true',
    'gossip.listen': '"127.0.0.1:1"',
  });
});
