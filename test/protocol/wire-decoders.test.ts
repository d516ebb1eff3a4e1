// Every message of every schema, against protobufjs's own reading of the same bytes.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import protobuf from 'protobufjs';
import { beforeAll, describe, expect, test } from 'vitest';
import { moduleOf, nameOf } from '../../scripts/generate/fields.ts';
import { decode, encode } from '../../src/protocol/protobuf/protobuf.ts';
import { checkPeerMessage } from '../../src/transport/message-checks.ts';
import { expectSame } from '../kv/same.ts';

const RUNS = { seed: 1, numRuns: 40 };
const MAX_DEPTH = 5;

const root = new protobuf.Root();
root.resolvePath = (_, target) => join('proto', target);
const schemas = readdirSync('proto', { recursive: true });
root.loadSync(schemas.filter((path) => path.endsWith('.proto'))).resolveAll();

const within = (space) => (space.nestedArray ?? []).flatMap((each) => [each, ...within(each)]);
const types = within(root).filter((each) => each instanceof protobuf.Type);
const isUnion = (oneof) => oneof && !oneof.name.startsWith('_');

const SCALARS = {
  bool: fc.boolean(),
  double: fc.double({ noNaN: true }).map((number) => number + 0),
  string: fc.string({ unit: 'grapheme', maxLength: 6 }),
  bytes: fc.uint8Array({ maxLength: 12 }),
  uint32: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
  int32: fc.integer(),
  uint64: fc.maxSafeNat(),
  int64: fc.maxSafeInteger(),
};

function valuesOf({ type, resolvedType }, depth) {
  if (resolvedType instanceof protobuf.Enum) {
    return fc.constantFrom(...Object.values(resolvedType.values));
  }
  return resolvedType ? messagesOf(resolvedType, depth + 1) : SCALARS[type];
}

/** Made only when drawn from, because a schema may be recursive. */
function messagesOf(type, depth = 0) {
  const arbitraryOf = (field) => {
    if (field.repeated && depth >= MAX_DEPTH) return fc.constant([]);
    const values = valuesOf(field, depth);
    if (field.map) return fc.dictionary(fc.stringMatching(/^[a-z]{1,4}$/), values, { maxKeys: 2 });
    return field.repeated ? fc.array(values, { maxLength: 2 }) : values;
  };
  const unions = type.oneofsArray.filter(isUnion);
  return fc
    .tuple(...unions.map((union) => fc.constantFrom(...union.fieldsArray)))
    .chain((chosen) => {
      const fields = [...type.fieldsArray.filter((field) => !isUnion(field.partOf)), ...chosen];
      const requiredKeys = fields
        .filter(({ partOf }) => !partOf || isUnion(partOf))
        .map(({ name }) => name);
      return fc.record(Object.fromEntries(fields.map((each) => [each.name, arbitraryOf(each)])), {
        requiredKeys,
      });
    });
}

/** What the bytes say. Only in a oneof does a field that is there but empty differ from none. */
function meaningOf(type, message) {
  const meaning = {};
  for (const field of type.fieldsArray) {
    if (!Object.hasOwn(message, field.name)) continue;
    const read = (value) => {
      if (field.resolvedType instanceof protobuf.Type) return meaningOf(field.resolvedType, value);
      return value instanceof Uint8Array ? [...value] : String(value);
    };
    const held = message[field.name];
    const value =
      field.repeated || field.map
        ? Object.entries(held).map(([key, each]) => [key, read(each)])
        : read(held);
    const isEmpty =
      Object.keys(value).length === 0 ||
      (field.type !== 'string' && ['0', 'false'].includes(value));
    if (field.partOf || !isEmpty) meaning[field.name] = value;
  }
  return meaning;
}

/** Undefined for bytes that are refused. An error that is not one of the two for that goes into `unclear`. */
function tryDecode(codec, bytes, unclear) {
  try {
    return decode(codec, bytes);
  } catch (error) {
    if (!['MALFORMED_MESSAGE', 'UNSUPPORTED_VERSION'].includes(error.code)) unclear.push(error);
    return undefined;
  }
}

const anyEdits = fc.array(fc.tuple(fc.nat(), fc.nat(1), fc.uint8Array({ maxLength: 3 })), {
  minLength: 1,
  maxLength: 3,
});
/** Drawing is most of the cost, so every type of message gets the same damage. */
const CUTS = fc.sample(fc.nat(), RUNS);
const EDITS = fc.sample(anyEdits, { ...RUNS, numRuns: 100 });

describe.each(types.map((type) => [type.fullName.slice(1), type]))('%s', async (name, type) => {
  const codec = (await import(`../../src/protocol/generated/${moduleOf(type)}.ts`))[nameOf(type)];
  let encodings;
  beforeAll(() => {
    encodings = fc.sample(messagesOf(type), RUNS).map((message) => type.encode(message).finish());
  });
  const expectRight = (message, bytes) =>
    expectSame(
      meaningOf(type, type.decode(encode(codec, message))),
      meaningOf(type, type.decode(bytes)),
    );

  test('whole, it is read right, and cut short, it is refused or read as far as it goes', () => {
    const unclear = [];
    for (const [at, bytes] of encodings.entries()) {
      expectRight(decode(codec, bytes), bytes);
      const part = bytes.subarray(0, CUTS[at] % (bytes.length + 1));
      const message = tryDecode(codec, part, unclear);
      if (message) expectRight(message, part);
    }
    expect(unclear).toEqual([]);
  });

  test('altered, it is refused or read as a well-formed message', () => {
    const unclear = [];
    for (const [run, edits] of EDITS.entries()) {
      const bytes = [...encodings[run % encodings.length]];
      for (const [at, dropped, added] of edits)
        bytes.splice(at % (bytes.length + 1), dropped, ...added);
      const message = tryDecode(codec, Buffer.from(bytes), unclear);
      if (!message) continue;
      expectSame(decode(codec, encode(codec, message)), message);
      if (name !== 'keelson.peer.Message') continue;
      try {
        checkPeerMessage(message);
      } catch (error) {
        expect(['MALFORMED_MESSAGE', 'INVALID_ADDRESS']).toContain(error.code);
      }
    }
    expect(unclear).toEqual([]);
  });
});
