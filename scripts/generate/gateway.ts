// What etcd's JSON gateway needs to know at run time: its paths, and the JSON names of fields.
import protobuf, { type IField, type Method } from 'protobufjs';

export function emitGateway(schemas: readonly string[], methods: readonly Method[]): string {
  const root = new protobuf.Root();
  root.resolvePath = (_origin, target): string => `proto/${target}`;
  const schema = JSON.stringify(
    root.loadSync([...schemas], { keepCase: true }).toJSON(),
    inJsonTerms,
  );
  const rows = methods
    .filter(({ options }) => options?.['(post)'])
    .map((method) => ({
      posts: String(method.options?.['(post)']).split(' '),
      path: `/${method.parent?.fullName.slice(1)}/${method.name}`,
      request: method.resolvedRequestType?.fullName,
      response: method.resolvedResponseType?.fullName,
      streamsRequests: Boolean(method.requestStream),
    }));
  return `// Generated from proto/. Do not edit.
import type { INamespace } from 'protobufjs';

export const ETCD_JSON_SCHEMA: INamespace = ${schema};
export const ETCD_JSON_METHODS = ${JSON.stringify(rows, undefined, 2)};\n`;
}

/** Keeps the messages alone, with each field under its JSON name. */
function inJsonTerms(key: string, value: unknown): unknown {
  if (key === 'methods' || key === 'oneofs') return undefined;
  if (key !== 'fields') return value;
  const fields = Object.entries(value as Record<string, IField>);
  return Object.fromEntries(
    fields.map(([name, { options, ...field }]) => [options?.json_name ?? name, field]),
  );
}
