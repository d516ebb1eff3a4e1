// Writes the files that no etcd here can be made to write. It shares no code with the reader.
import { createHash } from 'node:crypto';
import protobuf from 'protobufjs';

const { root: schema } = protobuf.parse(
  `syntax = "proto3";
  message KeyValue { bytes key = 1; int64 createRevision = 2; int64 revision = 3; int64 version = 4; bytes value = 5; int64 lease = 6; }
  message Lease { int64 id = 1; int64 ttl = 2; int64 remainingTtl = 3; }
  message Options { bool noPassword = 1; }
  message User { bytes name = 1; bytes password = 2; repeated bytes roles = 3; Options options = 4; }
  message Permission { int32 type = 1; bytes key = 2; bytes rangeEnd = 3; }
  message Role { bytes name = 1; repeated Permission permissions = 2; }`,
);

const bytes = (text = '') => Buffer.from(text, 'latin1');

function encoded(name, fields) {
  const type = schema.lookupType(name);
  return Buffer.from(type.encode(type.fromObject(fields)).finish());
}

function bigEndian(number) {
  const buffer = Buffer.alloc(8);
  buffer.writeBigInt64BE(BigInt(number));
  return buffer;
}

export const revisionKey = (main, sub = 0, mark = '') =>
  Buffer.concat([bigEndian(main), bytes('_'), bigEndian(sub), bytes(mark)]);

/** A change with no `version` is a delete. */
export function changeRow({ key, value, sub, ...change }) {
  if (!change.version)
    return [revisionKey(change.revision, sub, 't'), encoded('KeyValue', { key: bytes(key) })];
  const fields = { ...change, key: bytes(key), value: bytes(value) };
  return [revisionKey(change.revision, sub), encoded('KeyValue', fields)];
}

export const put = (revision, key, value = 'v', more = {}) =>
  changeRow({ revision, key, value, createRevision: revision, version: 1, ...more });

/** The buckets of an etcd. `rows` are those of its keys, and `meta` holds pairs too. */
export function etcdBuckets({ rows = [], meta = [], leases = [], users = [], roles = [], auth }) {
  const user = ({ name, password, roles: held = [], options }) => [
    bytes(name),
    encoded('User', {
      name: bytes(name),
      password: bytes(password),
      roles: held.map(bytes),
      options,
    }),
  ];
  const role = ({ name, permissions = [] }) => [
    bytes(name),
    encoded('Role', {
      name: bytes(name),
      permissions: permissions.map(([type, key, end]) => ({
        type,
        key: bytes(key),
        rangeEnd: bytes(end),
      })),
    }),
  ];
  return {
    alarm: [],
    auth: auth === undefined ? [] : [[bytes('authEnabled'), Buffer.from([auth])]],
    authRoles: roles.map(role),
    authUsers: users.map(user),
    key: rows,
    lease: leases.map((lease) => [bigEndian(lease.id), encoded('Lease', lease)]),
    meta: meta.map(([name, value]) => [bytes(name), Buffer.from(value)]),
  };
}

function nodeOf(kind, elements) {
  const table = Buffer.alloc(16 + 16 * elements.length);
  table.writeUInt16LE(kind, 8);
  table.writeUInt16LE(elements.length, 10);
  let position = table.length;
  const data = elements.flatMap(([key, value, flags = 0], index) => {
    const at = 16 + 16 * index;
    const fields =
      kind === 1
        ? [position - at, key.length, value]
        : [flags, position - at, key.length, value.length];
    for (const [nth, field] of fields.entries()) table.writeUInt32LE(field, at + 4 * nth);
    position += key.length + (kind === 1 ? 0 : value.length);
    return kind === 1 ? [key] : [key, value];
  });
  return Buffer.concat([table, ...data]);
}

export function metaPage({ id, pageBytes, root, pageCount, transaction, version = 2 }) {
  const page = Buffer.alloc(pageBytes);
  page.writeUInt32LE(id, 0);
  page.writeUInt16LE(4, 8);
  for (const [nth, field] of [0xed0cdaed, version, pageBytes].entries())
    page.writeUInt32LE(field, 16 + 4 * nth);
  for (const [at, field] of [
    [32, root],
    [48, -1],
    [56, pageCount],
    [64, transaction],
  ])
    page.writeBigInt64LE(BigInt(field), at);
  let hash = 14695981039346656037n;
  for (const byte of page.subarray(16, 72))
    hash = ((hash ^ BigInt(byte)) * 1099511628211n) % 2n ** 64n;
  page.writeBigUInt64LE(hash, 72);
  return page;
}

/** A bbolt file. A node holds `fanOut` elements, however many pages they take. A small bucket is inline. */
export function boltFile(buckets, { pageBytes = 4096, fanOut = 8 } = {}) {
  const pages = [];
  let pageCount = 2;
  const store = (node) => {
    const [id, count] = [pageCount, Math.ceil(node.length / pageBytes)];
    const page = Buffer.concat([node], count * pageBytes);
    page.writeUInt32LE(id, 0);
    page.writeUInt32LE(count - 1, 12);
    pages.push(page);
    pageCount += count;
    return id;
  };
  const tree = (elements, kind = 2) => {
    if (elements.length <= fanOut) return store(nodeOf(kind, elements));
    const children = [];
    for (let at = 0; at < elements.length; at += fanOut)
      children.push([elements[at][0], store(nodeOf(kind, elements.slice(at, at + fanOut)))]);
    return tree(children, 1);
  };
  const sorted = (rows) => rows.toSorted(([a], [b]) => a.compare(b));
  const bucketRow = ([name, rows]) => {
    const [header, leaf] = [Buffer.alloc(16), rows.length < 4 && nodeOf(2, sorted(rows))];
    if (leaf && leaf.length < pageBytes / 4) return [bytes(name), Buffer.concat([header, leaf]), 1];
    header.writeUInt32LE(tree(sorted(rows)));
    return [bytes(name), header, 1];
  };
  const root = tree(sorted(Object.entries(buckets).map(bucketRow)));
  const metas = [0, 1].map((id) =>
    metaPage({ id, pageBytes, root, pageCount, transaction: 9 - id }),
  );
  return Buffer.concat([...metas, ...pages]);
}

export const withHash = (file) => Buffer.concat([file, createHash('sha256').update(file).digest()]);

export const etcdSnapshot = (contents, layout) => withHash(boltFile(etcdBuckets(contents), layout));
