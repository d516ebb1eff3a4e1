// Compiles each schema in proto/ to static code and types in generated/, imported as '#proto/NAME'.
import { mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { pbjs, pbts } from 'protobufjs-cli';

const LEFT_OUT = ['create', 'verify', 'convert', 'delimited', 'typeurl', 'service'];

const modifiedMs = (path: string): number =>
  statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

async function generate(name: string): Promise<void> {
  const [schema, code, types] = [
    `proto/${name}.proto`,
    `generated/${name}.js`,
    `generated/${name}.d.ts`,
  ];
  const newestInputMs = Math.max(modifiedMs(schema), modifiedMs(fileURLToPath(import.meta.url)));
  if (modifiedMs(types) > newestInputMs) return;

  // A root of its own keeps each schema apart from the others and from the host application's.
  const flags = ['--target', 'static-module', '--wrap', 'es6', '--root', `keelson-${name}`];
  const source = await promisify(pbjs.main)([
    ...flags,
    ...LEFT_OUT.map((part) => `--no-${part}`),
    schema,
  ]);
  // The generator's own import resolves only under a bundler.
  const nodeImport = 'import $protobuf from "protobufjs/minimal.js";';
  writeFileSync(
    code,
    String(source).replace(/^import \* as \$protobuf .*$/m, () => nodeImport),
  );
  writeFileSync(types, String(await promisify(pbts.main)([code])));
}

mkdirSync('generated', { recursive: true });
for (const file of readdirSync('proto')) {
  if (file.endsWith('.proto')) await generate(basename(file, '.proto'));
}
