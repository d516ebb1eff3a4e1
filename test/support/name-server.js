// A DNS server on loopback. It answers each question from a JSON file of `name: address`, where the
// address may also be `silent` or `failing`. It prints each name that it is asked for.
import { createSocket } from 'node:dgram';
import { readFileSync } from 'node:fs';

const [A, AAAA] = [1, 28];
const [SERVFAIL, NXDOMAIN] = [2, 3];
const socket = createSocket('udp4');

socket.on('message', (query, { port, address }) => {
  const labels = [];
  let at = 12;
  for (; query[at] > 0; at += query[at] + 1)
    labels.push(query.toString('latin1', at + 1, at + 1 + query[at]));
  const [name, type] = [labels.join('.').toLowerCase(), query.readUInt16BE(at + 1)];
  const record = JSON.parse(readFileSync(process.argv[2], 'utf8'))[name];
  console.log(name);
  if (record === 'silent') return;
  let data;
  if (type === AAAA && record === '::1') data = [...Array(15).fill(0), 1];
  if (type === A && /^\d/.test(record)) data = record.split('.').map(Number);
  const code = record === undefined ? NXDOMAIN : record === 'failing' ? SERVFAIL : 0;
  const header = [query[0], query[1], 0x81, 0x80 | code, 0, 1, 0, data ? 1 : 0, 0, 0, 0, 0];
  const answer = data ? [0xc0, 12, 0, type, 0, 1, 0, 0, 0, 0, 0, data.length, ...data] : [];
  socket.send(Buffer.from([...header, ...query.subarray(12, at + 5), ...answer]), port, address);
});
socket.bind(53, '127.0.0.1', () => console.log('ready'));
