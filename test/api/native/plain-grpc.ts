// What a user of another language has: gRPC, and the schema that the package ships.
import { join } from 'node:path';
import { credentials, loadPackageDefinition, Metadata } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { ROOT } from '../../support/processes.ts';
import { untilTestEnds } from '../../support/scratch.ts';

const schema = loadSync('keelson.proto', {
  includeDirs: [join(ROOT, 'proto')],
  longs: String,
  enums: String,
  defaults: true,
});
const { Keelson } = loadPackageDefinition(schema).keelson.v1;

export const RPC_NAMES = Object.keys(Keelson.service);
export const bytes = (text) => Buffer.from(text);

export function plainClient(address) {
  const stub = untilTestEnds(
    new Keelson(address, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 }),
  );
  /** A failure is given as its gRPC status and its trailers. */
  const call = (name, request, headers = {}) =>
    new Promise((resolve, reject) => {
      const metadata = new Metadata();
      for (const [header, value] of Object.entries(headers)) if (value) metadata.set(header, value);
      stub[name](request, metadata, (error, response) =>
        error
          ? reject({ status: error.code, message: error.details, ...error.metadata.getMap() })
          : resolve(response),
      );
    });
  return { stub, call };
}
