// Compiles each schema in proto/ to typed static code in src/protocol/generated/, on protobufjs's parser
// and reader. Its own generator makes every field nullable and every 64-bit number an
// object, so each message would need a translation by hand. This one gives the types that the rest
// of the code uses, and the compiler checks that they agree. See docs/architecture.md.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import protobuf, { type NamespaceBase, type ReflectionObject } from 'protobufjs';
import { emitDescriptors } from './descriptors.ts';
import { emitEnum, emitMessage, emitService } from './emit.ts';
import { moduleOf } from './fields.ts';
import { emitGateway } from './gateway.ts';
import { emitOptionDocs } from './option-docs.ts';

const OUTPUT = 'src/protocol/generated';

function* definitions(namespace: NamespaceBase): Generator<ReflectionObject> {
  for (const nested of namespace.nestedArray) {
    yield nested;
    if ('nestedArray' in nested) yield* definitions(nested as NamespaceBase);
  }
}

function emit(definition: ReflectionObject): string {
  if (definition instanceof protobuf.Type) return emitMessage(definition);
  if (definition instanceof protobuf.Enum) return emitEnum(definition);
  return definition instanceof protobuf.Service ? emitService(definition) : '';
}

const root = new protobuf.Root();
root.resolvePath = (_origin, target): string => join('proto', target);
const schemas = readdirSync('proto', { recursive: true, encoding: 'utf8' });
root.loadSync(schemas.filter((path) => path.endsWith('.proto'))).resolveAll();

const modules = new Map<string, ReflectionObject[]>();
for (const definition of definitions(root)) {
  if (definition.constructor === protobuf.Namespace) continue;
  modules.set(moduleOf(definition), [...(modules.get(moduleOf(definition)) ?? []), definition]);
}

rmSync(OUTPUT, { recursive: true, force: true });
mkdirSync(OUTPUT);
writeFileSync(join(OUTPUT, 'option-docs.ts'), emitOptionDocs());
const { version } = JSON.parse(readFileSync('package.json', 'utf8')) as { version: string };
writeFileSync(
  join(OUTPUT, 'release.ts'),
  `// Generated from package.json. Do not edit.\nexport const RELEASE: string = '${version}';\n`,
);
for (const [name, held] of modules) {
  const isService = (each: ReflectionObject): number => Number(each instanceof protobuf.Service);
  const body = held
    .toSorted((a, b) => isService(a) - isService(b))
    .map(emit)
    .join('\n');
  const imports = [...modules.keys()]
    .filter((other) => body.includes(`$${other}.`))
    .map((other) => `import * as $${other} from './${other}.ts';\n`);
  const header = `// Generated from proto/. Do not edit.\nimport * as $ from '../protobuf/protobuf.ts';\n`;
  writeFileSync(join(OUTPUT, `${name}.ts`), `${header}${imports.join('')}\n${body}`);
}

const etcdSchemas = schemas.filter((path) => /^etcd.+\.proto$/.test(path));
const methods = [...definitions(root)].flatMap((each) =>
  each instanceof protobuf.Service ? each.methodsArray : [],
);
writeFileSync(join(OUTPUT, 'etcd_json.ts'), emitGateway(etcdSchemas, methods));
writeFileSync(join(OUTPUT, 'descriptors.ts'), emitDescriptors(schemas));
