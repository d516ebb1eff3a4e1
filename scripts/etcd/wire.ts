// A plain etcd client for checks. Its schema is the etcd3 package's, so it shares no mistake with ours.
import { createRequire } from 'node:module';
import { Client, type ClientDuplexStream, credentials, Metadata } from '@grpc/grpc-js';
import protobuf, { type Type } from 'protobufjs';
import { PATIENCE_MS } from './real-etcd.ts';

/** A message in the form that the JSON gateway has. */
// biome-ignore lint/suspicious/noExplicitAny: the checks build and compare messages of every shape
export type Message = Record<string, any>;

const SCHEMA = new protobuf.Root()
  .loadSync(createRequire(import.meta.url).resolve('etcd3/proto/rpc.proto'), { keepCase: true })
  .resolveAll() as protobuf.Root;

/** That package spells `NOT_EQUAL` as `NotEqual`, and protobufjs drops a name that it does not know. */
function addEtcdSpellings(part: protobuf.ReflectionObject): void {
  if (part instanceof protobuf.Namespace) part.nestedArray.forEach(addEtcdSpellings);
  if (!(part instanceof protobuf.Enum)) return;
  for (const [name, number] of Object.entries(part.values))
    part.values[name.replace(/(?<=[a-z])(?=[A-Z])/g, '_').toUpperCase()] = number;
}
addEtcdSpellings(SCHEMA);

export const base64 = (bytes: string): string => Buffer.from(bytes, 'latin1').toString('base64');

export function bytesOf(typeName: string, message: Message): Uint8Array {
  const type = SCHEMA.lookupType(`etcdserverpb.${typeName}`);
  return type.encode(type.fromObject(message)).finish();
}

/** A field that holds a message, made of several that are joined. */
export function fieldOf(number: number, ...parts: Uint8Array[]): Uint8Array {
  return protobuf.Writer.create()
    .uint32(8 * number + 2)
    .bytes(Buffer.concat(parts))
    .finish();
}

/** A failure is given as `{ code, error }`, since failures are compared too. */
export class Wire {
  readonly #address: string;
  readonly #client: Client;

  constructor(address: string, security = credentials.createInsecure()) {
    this.#address = address;
    this.#client = new Client(address, security, {
      'grpc.enable_http_proxy': 0,
      'grpc.max_receive_message_length': -1,
    });
  }

  /** `method` is such as `KV/Put`. A request that is already bytes goes as it is. */
  call(
    method: string,
    request: Message = {},
    headers: Record<string, string> = {},
  ): Promise<Message> {
    const { path, encode, decode } = describe(method);
    return new Promise((resolve, reject) => {
      // gRPC's own deadline would be sent to the server, and would come back as a reply to compare.
      const timer = setTimeout(() => {
        reject(new Error(`${this.#address} did not answer ${method}`));
        call.cancel();
      }, PATIENCE_MS);
      const call = this.#client.makeUnaryRequest(
        path,
        encode,
        decode,
        request,
        metadataOf(headers),
        (error, reply) => {
          clearTimeout(timer);
          resolve(error ? { code: error.code, error: error.details } : (reply as Message));
        },
      );
    });
  }

  /** The same through the JSON gateway. `path` is what follows `/v3/`. */
  async post(path: string, request: Message = {}, token?: string): Promise<Message> {
    const headers: Record<string, string> = token === undefined ? {} : { authorization: token };
    const response = await fetch(`http://${this.#address}/v3/${path}`, {
      method: 'POST',
      headers,
      body: JSON.stringify(request),
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    const body = (await response.json()) as Message;
    return response.ok ? body : { ...body, httpStatus: response.status };
  }

  open(method: string, headers: Record<string, string> = {}): ClientDuplexStream<Message, Message> {
    const { path, encode, decode } = describe(method);
    return this.#client.makeBidiStreamRequest(path, encode, decode, metadataOf(headers));
  }

  close(): void {
    this.#client.close();
  }
}

/** The path of a method in the JSON gateway. */
export function postPathOf(method: string): string {
  return String(methodOf(method).options?.['(google.api.http).post']).replace('/v3/', '');
}

function methodOf(method: string): protobuf.Method {
  const [service = '', name = ''] = method.split('/');
  return SCHEMA.lookupService(service).methods[name] as protobuf.Method;
}

function describe(method: string): {
  path: string;
  encode(message: Message): Buffer;
  decode(bytes: Buffer): Message;
} {
  const { resolvedRequestType, resolvedResponseType } = methodOf(method);
  const [asked, told] = [resolvedRequestType as Type, resolvedResponseType as Type];
  return {
    path: `/etcdserverpb.${method}`,
    encode: (message) =>
      Buffer.from(message instanceof Uint8Array ? message : bytesOf(asked.name, message)),
    decode: (bytes) =>
      told.toObject(told.decode(bytes), { longs: String, bytes: String, enums: String }),
  };
}

function metadataOf(headers: Record<string, string>): Metadata {
  const metadata = new Metadata();
  for (const [name, value] of Object.entries(headers)) metadata.set(name, value);
  return metadata;
}
