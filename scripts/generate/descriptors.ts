// The schemas of the client port as protobuf's descriptors, for gRPC reflection. protobufjs's own
// extension for that merges files, and lists no imports.
import { createRequire } from 'node:module';
import protobuf, {
  type Enum,
  type Field,
  type ReflectionObject,
  type Service,
  type Type,
} from 'protobufjs';
import { FILE_NAMES, LAST_FIELDS, stemOf, TYPE_NAMES } from './etcd-names.ts';

const SERVED = /^(?:keelson\.proto|reflection\.proto|etcd.+\.proto)$/;

const FileDescriptor = protobuf.Root.fromJSON(
  createRequire(import.meta.url)('protobufjs/google/protobuf/descriptor.json'),
).lookupType('FileDescriptorProto');

interface File {
  readonly name: string;
  readonly package: string;
  readonly dependency: Set<string>;
  readonly symbols: string[];
  readonly messageType: object[];
  readonly enumType: object[];
  readonly service: object[];
}

/** A type or a service under the name that it is shown by. */
interface Shown {
  readonly fullName: string;
  readonly file: File;
}

const fullNameOf = ({ fullName }: ReflectionObject): string => fullName.slice(1);
const packageOf = (fullName: string): string => fullName.replace(/\.\w+$/, '');
const shortNameOf = (fullName: string): string => fullName.replace(/^.*\./, '');
const isEtcd = ({ filename }: ReflectionObject): boolean => /^proto.etcd/.test(String(filename));

/** A nested type has a file's type as its parent, unless etcd has it at the top of a package. */
function isNested(type: ReflectionObject): boolean {
  return type.parent instanceof protobuf.Type && !TYPE_NAMES[fullNameOf(type)]?.includes('.');
}

/** Gathers each service, and every type that it reaches. */
class Descriptors {
  readonly files = new Map<string, File>();
  readonly #shown = new Map<string, Shown>();

  addService(service: Service, rename = (fullName: string): string => fullName): void {
    const { fullName, file } = this.#place(service, rename(fullNameOf(service)));
    const method = service.methodsArray.map((each) => {
      const nameOf = (type: Type | null, suffix: string): string => {
        const name = isEtcd(service) ? `${file.package}.${stemOf(each)}${suffix}` : undefined;
        return this.#use(file, type as Type, rename, name);
      };
      file.symbols.push(`${fullName}.${each.name}`);
      return {
        name: each.name,
        inputType: nameOf(each.resolvedRequestType, 'Request'),
        outputType: nameOf(each.resolvedResponseType, 'Response'),
        clientStreaming: each.requestStream,
        serverStreaming: each.responseStream,
      };
    });
    file.service.push({ name: service.name, method });
  }

  /** Gives the name by which `user` refers to a type that is not nested. */
  #use(user: File, type: Type | Enum, rename: Rename, given?: string): string {
    const fullName = given ?? TYPE_NAMES[fullNameOf(type)] ?? rename(fullNameOf(type));
    let shown = this.#shown.get(fullName);
    if (!shown) {
      shown = this.#place(type, fullName);
      const list = type instanceof protobuf.Enum ? shown.file.enumType : shown.file.messageType;
      list.push(this.#describe(type, shown, rename));
    }
    if (shown.file !== user) user.dependency.add(shown.file.name);
    return `.${fullName}`;
  }

  #place(source: ReflectionObject, fullName: string): Shown {
    const name =
      FILE_NAMES[packageOf(fullName)] ??
      String(source.filename).replaceAll('\\', '/').replace('proto/', '');
    const file = this.files.get(name) ?? {
      name,
      package: packageOf(fullName),
      dependency: new Set(),
      symbols: [],
      messageType: [],
      enumType: [],
      service: [],
    };
    this.files.set(name, file);
    file.symbols.push(fullName);
    this.#shown.set(fullName, { fullName, file });
    return { fullName, file };
  }

  #describe(type: Type | Enum, { fullName, file }: Shown, rename: Rename): object {
    const name = shortNameOf(fullName);
    if (type instanceof protobuf.Enum)
      return {
        name,
        value: Object.entries(type.values).map(([name, number]) => ({ name, number })),
      };

    const nestedName = (nested: ReflectionObject): string =>
      `${fullName}.${TYPE_NAMES[fullNameOf(nested)] ?? nested.name}`;
    const nestedOf = (kind: typeof protobuf.Enum | typeof protobuf.Type): object[] =>
      type.nestedArray
        .filter((each) => each instanceof kind && isNested(each))
        .map((each) => {
          file.symbols.push(nestedName(each));
          return this.#describe(each as Type | Enum, { fullName: nestedName(each), file }, rename);
        });
    const fields = type.fieldsArray.filter(({ id }) => id <= (LAST_FIELDS[fullName] ?? id));
    // The oneof that stands behind an optional field must come after the real ones.
    const oneofs = [...new Set(fields.flatMap((each) => oneofOf(each) ?? []))].sort(
      (a, b) => Number(a.startsWith('_')) - Number(b.startsWith('_')),
    );
    const field = fields.map((each) => {
      const { resolvedType: used } = each;
      const name: string = (isEtcd(type) && each.options?.json_name) || each.name;
      const oneof = oneofOf(each);
      const kind = used ? (used instanceof protobuf.Enum ? 'enum' : 'message') : each.type;
      file.symbols.push(`${fullName}.${name}`);
      return {
        name,
        jsonName: name.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase()),
        number: each.id,
        label: each.repeated ? 'LABEL_REPEATED' : 'LABEL_OPTIONAL',
        type: `TYPE_${kind.toUpperCase()}`,
        typeName: used && (isNested(used) ? `.${nestedName(used)}` : this.#use(file, used, rename)),
        oneofIndex: oneof && oneofs.indexOf(oneof),
        proto3Optional: oneof?.startsWith('_') || undefined,
      };
    });
    return {
      name,
      field,
      oneofDecl: oneofs.map((name) => ({ name })),
      nestedType: nestedOf(protobuf.Type),
      enumType: nestedOf(protobuf.Enum),
    };
  }
}

type Rename = (fullName: string) => string;

/** etcd has no optional fields. Ours are so only to tell the codecs that a message may be absent. */
function oneofOf(field: Field): string | undefined {
  const name = field.partOf?.name;
  return isEtcd(field.parent as Type) && name?.startsWith('_') ? undefined : name;
}

function* servicesIn({ nestedArray }: protobuf.NamespaceBase): Generator<Service> {
  for (const nested of nestedArray) {
    if (nested instanceof protobuf.Service) yield nested;
    else if (nested instanceof protobuf.Namespace) yield* servicesIn(nested);
  }
}

export function emitDescriptors(schemas: readonly string[]): string {
  const root = new protobuf.Root();
  root.resolvePath = (_origin, target): string => `proto/${target}`;
  root
    .loadSync(
      schemas.filter((path) => SERVED.test(path)),
      { keepCase: true },
    )
    .resolveAll();
  const descriptors = new Descriptors();
  for (const service of servicesIn(root)) descriptors.addService(service);
  descriptors.addService(root.lookupService('ServerReflection'), (name) =>
    name.replace('.v1.', '.v1alpha.'),
  );

  const rows = [...descriptors.files.values()].map((file) => {
    const imports = [...file.dependency];
    const message = FileDescriptor.fromObject({ ...file, dependency: imports, syntax: 'proto3' });
    const base64 = Buffer.from(FileDescriptor.encode(message).finish()).toString('base64');
    return { name: file.name, imports, symbols: file.symbols, base64 };
  });
  return `// Generated from proto/. Do not edit.
export interface SchemaFile {
  readonly name: string;
  readonly imports: readonly string[];
  readonly symbols: readonly string[];
  /** Its \`FileDescriptorProto\`. */
  readonly base64: string;
}

export const SCHEMA_FILES: readonly SchemaFile[] = ${JSON.stringify(rows)};\n`;
}
