// A program on the RaftNode of whichever release it is given. It keeps a list, and takes calls over HTTP.
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { crc32 } from 'node:zlib';

const { root, address, timeoutMs, options } = JSON.parse(process.argv[2]);
const { RaftNode } = createRequire(join(root, 'package.json'))('keelson/raft');

/** Each hash covers every line so far, and all that `apply` was told of it. */
let lines = [];
const stateMachine = {
  apply(text, { index, term, timeMs }) {
    const hash = crc32(JSON.stringify([text, index, term, timeMs]), lines.at(-1)?.hash ?? 0);
    return { position: lines.push({ text, hash }) - 1, hash };
  },
  snapshot: () => Buffer.from(JSON.stringify(lines)),
  restore(bytes) {
    lines = JSON.parse(Buffer.from(bytes).toString());
  },
};

function fail({ message, code }) {
  console.error(`${message} (${code})`);
  process.exit(1);
}

const node = await RaftNode.start({ ...options, logLevel: 'info', stateMachine }).catch(fail);
const calls = {
  status: () => node.status(),
  transferLeadership: (id) => node.cluster.transferLeadership(id),
  append: (text) => node.propose(text, { timeoutMs }),
  lines: () => node.read(() => [...lines], { timeoutMs }),
};
const server = createServer(async (request, response) => {
  try {
    const { call, argument } = await json(request);
    response.end(JSON.stringify({ result: await calls[call](argument) }));
  } catch ({ code, message }) {
    response.end(JSON.stringify({ error: { code, message } }));
  }
});
const [host, port] = address.split(':');
server.listen(Number(port), host, () => console.error('{"msg":"listening"}'));
process.once('SIGTERM', () => node.stop());

const failure = await node.stopped;
if (failure) fail(failure);
process.exit(0);
