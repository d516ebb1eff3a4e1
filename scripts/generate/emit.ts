// The source code for one definition of a schema.
import protobuf, {
  type Enum,
  type Field,
  type ReflectionObject,
  type Service,
  type Type,
} from 'protobufjs';
import { kindOf, moduleOf, nameOf } from './fields.ts';

const camelCase = (name: string): string => protobuf.util.camelCase(name.toLowerCase());
const tagOf = (field: Field): number => field.id * 8 + kindOf(field).wireType;
const isMessage = (field: Field): boolean => field.resolvedType instanceof protobuf.Type;
const isOptional = (field: Field): boolean => Boolean(field.partOf);

/** A list of names: `ROLE_VOTER` in the enum `Role` is 'voter'. */
export function emitEnum(definition: Enum): string {
  const name = nameOf(definition);
  const prefix = `${definition.name.replace(/(?<=.)[A-Z]/g, '_$&').toUpperCase()}_`;
  const values = Object.entries(definition.values).map(([value, number], position) => {
    if (number !== position) throw new Error(`${name} must number its values from 0, in order`);
    return `'${camelCase(value.startsWith(prefix) ? value.slice(prefix.length) : value)}'`;
  });
  return `export const ${name} = [${values.join(', ')}] as const;
export type ${name} = (typeof ${name})[number];\n`;
}

export function emitService(service: Service): string {
  const methods = service.methodsArray.map((method) => {
    const path = `/${service.fullName.slice(1)}/${method.name}`;
    const request = nameOf(method.resolvedRequestType as Type, service);
    const response = nameOf(method.resolvedResponseType as Type, service);
    return `  ${method.name}: { path: '${path}', request: ${request}, response: ${response} },\n`;
  });
  return `export const ${service.name}Service = {\n${methods.join('')}} as const;\n`;
}

/** A message that holds nothing but a `oneof` of messages is a union, told apart by `type`. etcd's may be empty, so none of those is. */
function isUnion(message: Type): boolean {
  const {
    fieldsArray: fields,
    oneofsArray: [oneof],
  } = message;
  return (
    !!oneof &&
    !moduleOf(message).startsWith('etcd_') &&
    !oneof.name.startsWith('_') &&
    fields.every((f) => f.partOf === oneof && isMessage(f))
  );
}

function isVariant(message: Type): boolean {
  const holds = (each: ReflectionObject): boolean =>
    each instanceof protobuf.Type && isUnion(each)
      ? each.fieldsArray.some(({ resolvedType }) => resolvedType === message)
      : each instanceof protobuf.Namespace && each.nestedArray.some(holds);
  return holds(message.root);
}

export function emitMessage(message: Type): string {
  const fields = message.fieldsArray;
  const { declaration, write, read } = isUnion(message)
    ? unionParts(message)
    : recordParts(message);
  const name = nameOf(message);
  return `export ${declaration}
export const ${name}: $.Codec<${name}> = {
  write(${fields.length > 0 ? 'm, w' : ''}) {
${write.map((line) => `    ${line}\n`).join('')}  },
  read(r, end, ${fields.some(isMessage) ? 'depth' : '_depth'}${isVariant(message) ? ', type' : ''}) {
${read.map((line) => `    ${line}\n`).join('')}  },
};\n`;
}

interface Parts {
  readonly declaration: string;
  readonly write: readonly string[];
  readonly read: readonly string[];
}

function readLoop(cases: readonly string[]): string[] {
  return [
    'while (r.pos < end) {',
    '  const tag = r.uint32();',
    '  switch (tag) {',
    ...cases.map((line) => `    ${line} break;`),
    '    default: $.skip(r, tag);',
    '  }',
    '}',
    'if (end > 0) $.checkEnd(r, end);',
  ];
}

function unionParts(message: Type): Parts {
  const [name, fields] = [nameOf(message), message.fieldsArray];
  const variants = fields.map((f) => `\n  | ({ readonly type: '${f.name}' } & ${kindOf(f).type})`);
  const writes = fields.map(
    (f) => `  case '${f.name}': { w.varint(${tagOf(f)}); ${kindOf(f).write('m')}; break; }`,
  );
  const reads = fields.map(
    (f) => `case ${tagOf(f)}: m = ${kindOf(f).read.replace(/\)$/, `, '${f.name}')`)} as ${name};`,
  );
  return {
    declaration: `type ${name} =${variants.join('')};`,
    write: ['switch (m.type) {', ...writes, '}'],
    read: [
      `let m: ${name} | undefined;`,
      ...readLoop(reads),
      `return m ?? $.noVariant('${name}');`,
    ],
  };
}

function recordParts(message: Type): Parts {
  const fields = message.fieldsArray;
  const members = fields.map((f) => {
    const { type } = kindOf(f);
    const full = f.repeated ? `readonly ${type}[]` : isOptional(f) ? `${type} | undefined` : type;
    return `  readonly ${f.name}: ${full};\n`;
  });
  const results = fields.map((f) => {
    const isFilled = !f.repeated && !isOptional(f);
    return `${f.name}: _${f.name}${isFilled ? ` ?? ${kindOf(f).absent}` : ''}`;
  });
  const variables = fields.map((f) =>
    f.repeated
      ? `const _${f.name}: ${kindOf(f).type}[] = [];`
      : `let _${f.name}: ${kindOf(f).type} | undefined;`,
  );
  return {
    declaration: `interface ${nameOf(message)} {\n${members.join('')}}`,
    write: fields.map(writeField),
    read: [
      ...variables,
      ...readLoop(fields.flatMap(readField)),
      ...(isVariant(message)
        ? [`if (type) return { type, ${results.join(', ')} } as ${nameOf(message)};`]
        : []),
      `return { ${results.join(', ')} };`,
    ],
  };
}

function writeField(field: Field): string {
  const { write, absent } = kindOf(field);
  const value = `m.${field.name}`;
  const tagged = (each: string): string => `{ w.varint(${tagOf(field)}); ${write(each)}; }`;
  if (field.repeated) return `for (const each of ${value} ?? []) ${tagged('each')}`;
  const isSet = isOptional(field) || isMessage(field) ? '' : ` && ${value} !== ${absent}`;
  return `if (${value} !== undefined${isSet}) ${tagged(value)}`;
}

function readField(field: Field): string[] {
  const { read, wireType } = kindOf(field);
  // Of the fields of a `oneof`, the last that is sent counts.
  const others = (field.partOf?.fieldsArray ?? []).filter((each) => each !== field);
  const cleared = others.map(({ name }) => ` _${name} = undefined;`).join('');
  if (!field.repeated) return [`case ${tagOf(field)}: _${field.name} = ${read};${cleared}`];
  const push = `_${field.name}.push(${read});`;
  const packed = `case ${field.id * 8 + 2}: for (const to = $.readEnd(r, end, 0); r.pos < to; ) ${push}`;
  return [`case ${tagOf(field)}: ${push}`, ...(wireType === 2 ? [] : [packed])];
}
