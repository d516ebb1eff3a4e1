// How each kind of field looks in TypeScript, and the code that reads and writes one value of it.
import protobuf, { type Field, type ReflectionObject } from 'protobufjs';

/** Here `bytes` are payloads that are passed on whole. Elsewhere they are keys and values. */
const MODULES_OF_RAW_BYTES = ['peer', 'relay'];

export interface FieldKind {
  readonly type: string;
  readonly wireType: 0 | 1 | 2;
  /** The value of a field that was left out. */
  readonly absent: string;
  readonly read: string;
  write(value: string): string;
}

/** `proto/etcd/kv.proto` becomes `etcd_kv`. */
export function moduleOf(definition: ReflectionObject): string {
  return String(definition.filename)
    .replace(/^proto.|\.proto$/g, '')
    .replace(/\W/g, '_');
}

/** The name of `definition` in the module that holds `user`. */
export function nameOf(definition: ReflectionObject, user: ReflectionObject = definition): string {
  const outer = definition.parent instanceof protobuf.Type ? nameOf(definition.parent) : '';
  const prefix = moduleOf(definition) === moduleOf(user) ? '' : `$${moduleOf(definition)}.`;
  return `${prefix}${outer}${definition.name}`;
}

export function kindOf(field: Field): FieldKind {
  const { resolvedType } = field;
  if (!resolvedType) return scalarKind(field);
  const type = nameOf(resolvedType, field.parent as ReflectionObject);
  if (resolvedType instanceof protobuf.Enum) {
    const read = `$.readEnum(r, ${type})`;
    const write = (value: string): string => `w.varint(${type}.indexOf(${value}) >>> 0)`;
    return { type, wireType: 0, absent: `${type}[0]`, read, write };
  }
  return {
    type,
    wireType: 2,
    absent: `${type}.read(r, 0, depth)`,
    read: `${type}.read(r, $.readEnd(r, end, depth), depth + 1)`,
    write: (value) => `const start = w.open(); ${type}.write(${value}, w); w.close(start)`,
  };
}

function scalarKind(field: Field): FieldKind {
  const direct = (
    type: string,
    wireType: 0 | 1 | 2,
    absent: string,
    write: FieldKind['write'],
  ): FieldKind => ({ type, wireType, absent, read: `r.${field.type}()`, write });
  const helped = (helper: string, type: string, wireType: 0 | 2, absent: string): FieldKind => {
    const write = (value: string): string => `$.write${helper}(w, ${value})`;
    return { type, wireType, absent, read: `$.read${helper}(r)`, write };
  };
  const isExact = field.options?.jstype === 'JS_STRING';
  switch (field.type) {
    case 'bool':
      return direct('boolean', 0, 'false', (value) => `w.varint(${value} ? 1 : 0)`);
    case 'uint32':
      return direct('number', 0, '0', (value) => `w.varint(${value} >>> 0)`);
    case 'double':
      return direct('number', 1, '0', (value) => `w.double(${value})`);
    case 'string':
      return helped('Text', 'string', 2, "''");
    case 'uint64':
      return isExact ? helped('UnsignedId', 'string', 0, "'0'") : helped('Count', 'number', 0, '0');
    // On the wire it is the same.
    case 'int32':
    case 'int64':
      return isExact ? helped('Id', 'string', 0, "'0'") : helped('Integer', 'number', 0, '0');
    case 'bytes':
      return MODULES_OF_RAW_BYTES.includes(moduleOf(field.parent as ReflectionObject))
        ? direct('Uint8Array', 2, '$.NO_RAW_BYTES', (value) => `w.bytes(${value})`)
        : helped('ByteString', '$.ByteString', 2, '$.NO_BYTES');
    default:
      throw new Error(`${field.fullName}: the generator does not know the type ${field.type}`);
  }
}
