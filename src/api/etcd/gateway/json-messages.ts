// Between protobuf and the JSON of etcd's gateway: bytes in base64, 64-bit numbers in strings.
import protobuf, { type Field, type Type } from 'protobufjs/light.js';
import { KeelsonError, messageOf } from '../../../base/errors.ts';

const MAX_DEPTH = 100;
const BASE64 = /^[\w+/-]*={0,2}$/;
const INTEGER = /^-?\d{1,20}$/;
/** A string, or a number outside of one. */
const LITERAL = /"[^"\\]*(?:\\.[^"\\]*)*"?|-?\d[\d.eE+-]*/gs;

export function toJson(type: Type, bytes: Uint8Array): object {
  return type.toObject(type.decode(bytes), { longs: String, bytes: String, enums: String });
}

/** An empty text counts as `{}`. */
export function fromJson(type: Type, text: string): Uint8Array {
  return type
    .encode(type.fromObject(readMessage(type, parseExactly(text.trim() || '{}'), 0)))
    .finish();
}

/** Clients send lease ids as bare numbers, which `JSON.parse` would round. */
function parseExactly(text: string): unknown {
  const quote = (literal: string): string =>
    literal.length > 15 && INTEGER.test(literal) ? `"${literal}"` : literal;
  try {
    return JSON.parse(text.replace(LITERAL, quote));
  } catch (error) {
    throw invalid(`The body is not JSON: ${messageOf(error)}`);
  }
}

/** Unknown fields are passed over, as they are in protobuf. */
function readMessage(type: Type, json: unknown, depth: number): Record<string, unknown> {
  if (typeof json !== 'object' || json === null || Array.isArray(json))
    throw invalid(`A ${type.name} must be an object`);
  if (depth > MAX_DEPTH) throw invalid(`The body is nested more than ${MAX_DEPTH} deep`);
  const given = json as Record<string, unknown>;
  const message: Record<string, unknown> = {};
  for (const field of type.fieldsArray) {
    const value = given[field.name] ?? given[protobuf.util.camelCase(field.name)];
    if (value === undefined || value === null) continue;
    if (!field.repeated) message[field.name] = readValue(field, value, depth);
    else if (Array.isArray(value))
      message[field.name] = value.map((each) => readValue(field, each, depth));
    else throw invalid(`The field ${field.name} must be an array`);
  }
  return message;
}

function readValue(field: Field, value: unknown, depth: number): unknown {
  const { resolvedType, type, name } = field.resolve() as Field;
  const check = (isValid: boolean, expected: string): unknown => {
    if (!isValid) throw invalid(`The field ${name} must be ${expected}`);
    return value;
  };
  if (resolvedType instanceof protobuf.Type) return readMessage(resolvedType, value, depth + 1);
  if (resolvedType) {
    const { values } = resolvedType;
    return check(
      Object.entries(values)
        .flat()
        .includes(value as string),
      `one of ${Object.keys(values).join(', ')}`,
    );
  }
  if (type === 'bool') return check(typeof value === 'boolean', 'true or false');
  if (type === 'string') return check(typeof value === 'string', 'a string');
  if (type === 'bytes')
    return Buffer.from(check(isBase64(value), 'a string in base64') as string, 'base64');
  return String(check(isInteger(value, type === 'int64'), `a whole number that fits ${type}`));
}

function isBase64(value: unknown): boolean {
  if (typeof value !== 'string') return false;
  // Some encoders break their lines.
  const joined = value.replace(/[\r\n]/g, '');
  return joined.length % 4 === 0 && BASE64.test(joined);
}

function isInteger(value: unknown, isSigned: boolean): boolean {
  if ((typeof value !== 'string' && typeof value !== 'number') || !INTEGER.test(String(value)))
    return false;
  const integer = BigInt(value);
  return integer === (isSigned ? BigInt.asIntN(64, integer) : BigInt.asUintN(64, integer));
}

function invalid(problem: string): KeelsonError {
  return new KeelsonError('INVALID_REQUEST', problem);
}
