import { on } from 'node:events';
import { createRequire } from 'node:module';
import { Client, credentials } from '@grpc/grpc-js';
import protobuf from 'protobufjs';
import descriptor from 'protobufjs/ext/descriptor/index.js';
import { expect, test } from 'vitest';
import { addReflection } from '../../src/api/reflection.ts';
import { Router } from '../../src/api/router.ts';
import { modulesLoadedBy } from '../support/loaded-modules.ts';
import { startEngine, untilTestEnds } from '../support/scratch.ts';

const schemaAt = (path, resolvePath) =>
  Object.assign(new protobuf.Root(), resolvePath).loadSync(path, { keepCase: true }).resolveAll();
const [Request, Response] = ['Request', 'Response'].map((name) =>
  protobuf.loadSync('proto/reflection.proto').lookupType(`ServerReflection${name}`),
);
const encode = (request) => Buffer.from(Request.encode(request).finish());

async function reflect(version, options) {
  const engine = await startEngine({ storage: 'memory', listenClient: '127.0.0.1:0', ...options });
  const client = untilTestEnds(
    new Client(engine.clientAddress, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 }),
  );
  const path = `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`;
  const stream = client.makeBidiStreamRequest(path, encode, (bytes) => Response.decode(bytes));
  const replies = on(
    stream.on('error', () => {}),
    'data',
  );
  const ask = async (request) => {
    stream.write(request);
    return (await replies.next()).value[0];
  };
  const filesFor = async (request) =>
    (await ask(request)).fileDescriptorResponse.fileDescriptorProto.map((bytes) =>
      descriptor.FileDescriptorProto.decode(bytes),
    );
  const services = (await ask({ listServices: '' })).listServicesResponse.service.map(
    ({ name }) => name,
  );
  return { stream, ask, filesFor, services };
}

/** A line for each method of the services, and for each field of the messages that they reach. */
function linesOf(root, services) {
  const [lines, seen] = [[], new Set()];
  const visit = (type) => {
    if (!seen.has(type) && seen.add(type)) {
      for (const { name, id, repeated, resolvedType, type: scalar, partOf } of type.fieldsArray ??
        []) {
        const kind = resolvedType ? visit(resolvedType) : scalar;
        lines.push(
          `${type.fullName}.${name} ${id} ${kind}${repeated ? '[]' : ''} ${partOf?.name ?? ''}`.trim(),
        );
      }
      // The etcd3 package has changed the case of the values.
      for (const [name, id] of Object.entries(type.values ?? {}))
        lines.push(`${type.fullName} ${name.replaceAll('_', '').toUpperCase()} ${id}`);
    }
    return type.fullName;
  };
  for (const method of services.flatMap((name) => root.lookupService(name).methodsArray)) {
    const { fullName, requestStream, responseStream } = method;
    const types = [method.resolvedRequestType, method.resolvedResponseType].map(visit);
    lines.push(`${fullName} ${types} ${!!requestStream} ${!!responseStream}`);
  }
  return lines.sort();
}

async function reflectedSchema({ filesFor, services }) {
  const files = new Map();
  for (const fileContainingSymbol of services)
    for (const file of await filesFor({ fileContainingSymbol })) files.set(file.name, file);
  const imports = [...files.values()].flatMap(({ dependency }) => dependency);
  expect([...files.keys()]).toEqual(expect.arrayContaining(imports));
  return protobuf.Root.fromDescriptor({ file: [...files.values()] }).resolveAll();
}

test('the schema of etcd’s services is the one that its clients have, and ours is the one that we ship', async () => {
  const reflection = await reflect('v1');
  const root = await reflectedSchema(reflection);
  const named = (pattern) => reflection.services.filter((name) => pattern.test(name));

  const etcd = schemaAt(createRequire(import.meta.url).resolve('etcd3/proto/rpc.proto'));
  const [shown, real] = [root, etcd].map((each) => linesOf(each, named(/^etcdserverpb/)));
  const only = (these, those) =>
    these.filter((line) => !those.includes(line)).map((line) => /^\.\w+\.(\S+)/.exec(line)[1]);
  // These are newer than that client's copy.
  expect(only(shown, real)).toEqual([
    'AuthUserAddRequest.hashedPassword',
    'AuthUserChangePasswordRequest.hashedPassword',
    'HashKVResponse.hash_revision',
    'StatusResponse.dbSizeQuota',
  ]);
  expect(only(real, shown).filter((name) => !name.includes('Downgrade'))).toEqual([
    'LeaseGrantResponse.error',
  ]);

  const ours = schemaAt('keelson.proto', { resolvePath: (_, target) => `proto/${target}` });
  expect(linesOf(root, named(/^keelson/))).toEqual(linesOf(ours, named(/^keelson/)));
  expect(linesOf(root, named(/^v3|health/))).toEqual(
    expect.arrayContaining([
      '.v3electionpb.LeaderKey.rev 3 int64',
      '.v3electionpb.LeaderResponse.kv 2 .mvccpb.KeyValue',
      '.v3lockpb.UnlockResponse.header 1 .etcdserverpb.ResponseHeader',
      '.grpc.health.v1.HealthCheckResponse.ServingStatus SERVING 1',
    ]),
  );
  expect(reflection.services).toHaveLength(12);
});

test('v1alpha finds files and symbols on a sharded store too, and says what it lacks', async () => {
  const { stream, ask, filesFor } = await reflect('v1alpha', { shards: 2 });
  const names = async (request) => (await filesFor(request)).map(({ name }) => name);
  expect(await names({ fileContainingSymbol: 'keelson.v1.Keelson.Put' })).toHaveLength(4);
  expect(await names({ fileByFilename: 'keelson.proto' })).toEqual(['keelson.proto']);
  expect(await ask({ host: 'here', allExtensionNumbersOfType: 'mvccpb.Event' })).toMatchObject({
    validHost: 'here',
    originalRequest: { allExtensionNumbersOfType: 'mvccpb.Event' },
    allExtensionNumbersResponse: { baseTypeName: 'mvccpb.Event', extensionNumber: [] },
  });
  for (const request of [
    { fileByFilename: 'peer.proto' },
    { fileContainingSymbol: 'etcdserverpb.Done' },
    { fileContainingExtension: { containingType: 'mvccpb.Event', extensionNumber: -1 } },
  ])
    expect((await ask(request)).errorResponse.errorCode).toBe(5);
  expect((await ask({})).errorResponse.errorCode).toBe(3);
  const ended = new Promise((resolve) => stream.on('status', resolve));
  stream.end();
  expect(await ended).toMatchObject({ code: 0 });
});

test.each([
  ['requests are unanswered', 257, { listServices: '' }],
  ['at most 1024 bytes', 1, { fileByFilename: 'x'.repeat(1024) }],
])('a client that does not read can have little waiting: %s', (problem, count, request) => {
  const router = new Router();
  addReflection(router);
  const pipe = { isFull: true, listen: (listener) => Object.assign(pipe, listener) };
  pipe.close = (error) => Object.assign(pipe, { error });
  [...router.streams.values()][0](pipe);
  for (let sent = 0; sent < count; sent++) {
    expect(pipe.error).toBeUndefined();
    pipe.message(encode(request));
  }
  expect(pipe.error.message).toContain(problem);
});

test('a node that nobody asks loads no descriptors, and no counters under etcd’s names', async () => {
  const program = `import { Engine } from './dist/index.js';
    await (await Engine.start({ storage: 'memory', listenClient: '127.0.0.1:0' })).stop();`;
  const loaded = await modulesLoadedBy('--input-type=module', '-e', program);
  expect(loaded).toContain('src/api/reflection.ts');
  expect(loaded.filter((path) => /generated.descriptors|meter|prom-client/.test(path))).toEqual([]);
});
