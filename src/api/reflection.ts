import { fromBytes } from '../base/byte-string.ts';
import { Queue } from '../base/queue.ts';
import type { SchemaFile } from '../protocol/generated/descriptors.ts';
import {
  ServerReflectionRequest,
  ServerReflectionResponse,
  ServerReflectionService,
} from '../protocol/generated/reflection.ts';
import { decode, encode, type Sparse } from '../protocol/protobuf/protobuf.ts';
import { STATUS, StatusError } from '../rpc/grpc/status.ts';
import type { Pipe } from '../rpc/pipe.ts';
import type { Router } from './router.ts';

/** A request is a name. These bound what a client that does not read can have waiting. */
const MAX_REQUEST_BYTES = 1024;
const MAX_UNANSWERED = 256;

/** gRPC's reflection. It tells only the schemas, so it needs no login, and serves a sharded store too. */
export function addReflection(router: Router): void {
  const { path } = ServerReflectionService.ServerReflectionInfo;
  for (const each of [path, path.replace('.v1.', '.v1alpha.')])
    router.streams.set(each, (pipe) => void new ReflectionStream(pipe, router));
}

class ReflectionStream {
  readonly #pipe: Pipe;
  readonly #router: Router;
  readonly #unanswered = new Queue<ServerReflectionRequest>();
  /** A client keeps the files that it has been sent. */
  readonly #sent = new Set<SchemaFile>();
  #files: readonly SchemaFile[] | undefined;
  #isFinished = false;
  #isClosed = false;

  constructor(pipe: Pipe, router: Router) {
    this.#pipe = pipe;
    this.#router = router;
    pipe.listen({
      message: (bytes) => this.#receive(bytes),
      drained: () => this.#flush(),
      finished: () => {
        this.#isFinished = true;
        this.#flush();
      },
      closed: () => this.#close(),
    });
    import('../protocol/generated/descriptors.ts')
      .then(({ SCHEMA_FILES }) => {
        this.#files = SCHEMA_FILES;
        this.#flush();
      })
      .catch((error) => this.#close(error));
  }

  #receive(bytes: Uint8Array): void {
    try {
      if (bytes.length > MAX_REQUEST_BYTES)
        throw new StatusError(
          STATUS.INVALID_ARGUMENT,
          `A request has at most ${MAX_REQUEST_BYTES} bytes`,
        );
      if (this.#unanswered.length >= MAX_UNANSWERED)
        throw new StatusError(
          STATUS.RESOURCE_EXHAUSTED,
          `${MAX_UNANSWERED} requests are unanswered`,
        );
      this.#unanswered.push(decode(ServerReflectionRequest, bytes));
      this.#flush();
    } catch (error) {
      this.#close(error as Error);
    }
  }

  #flush(): void {
    while (this.#files && !this.#isClosed && !this.#pipe.isFull) {
      const request = this.#unanswered.shift();
      if (!request) break;
      const answer = this.#answer(request, this.#files);
      this.#pipe.send(
        encode(ServerReflectionResponse, {
          validHost: request.host,
          originalRequest: request,
          ...answer,
        }),
      );
    }
    if (this.#isFinished && this.#unanswered.length === 0) this.#close();
  }

  #close(error?: Error): void {
    this.#isClosed = true;
    this.#pipe.close(error);
  }

  #answer(
    request: ServerReflectionRequest,
    files: readonly SchemaFile[],
  ): Sparse<ServerReflectionResponse> {
    const {
      fileByFilename,
      fileContainingSymbol,
      allExtensionNumbersOfType: baseTypeName,
    } = request;
    if (request.listServices !== undefined)
      return { listServicesResponse: { service: this.#router.services.map((name) => ({ name })) } };
    const symbol = fileContainingSymbol ?? baseTypeName;
    const wanted = fileByFilename ?? symbol ?? request.fileContainingExtension?.containingType;
    if (wanted === undefined)
      return {
        errorResponse: {
          errorCode: STATUS.INVALID_ARGUMENT,
          errorMessage: 'The request asks for nothing',
        },
      };
    const file = files.find(({ name, symbols }) =>
      symbol === undefined ? name === fileByFilename : symbols.includes(symbol),
    );
    if (!file) {
      const errorMessage = `No schema has ${request.fileContainingExtension ? 'an extension of ' : ''}${wanted}`;
      return { errorResponse: { errorCode: STATUS.NOT_FOUND, errorMessage } };
    }
    if (baseTypeName !== undefined) return { allExtensionNumbersResponse: { baseTypeName } };
    const fileDescriptorProto = this.#withUnsentImports(file, files).map(({ base64 }) =>
      fromBytes(Buffer.from(base64, 'base64')),
    );
    return { fileDescriptorResponse: { fileDescriptorProto } };
  }

  #withUnsentImports(file: SchemaFile, files: readonly SchemaFile[]): SchemaFile[] {
    this.#sent.add(file);
    const imported = files.flatMap((each) =>
      file.imports.includes(each.name) && !this.#sent.has(each)
        ? this.#withUnsentImports(each, files)
        : [],
    );
    return [file, ...imported];
  }
}
