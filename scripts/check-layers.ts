// Checks that each folder of src/ imports only from the rows below its own, and that the code which
// the simulator runs takes time, randomness and files from platform/.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';

/** Highest first. */
const LAYERS: readonly (readonly string[])[] = [
  ['index.ts', 'raft-entry.ts', 'shard-entry.ts'],
  ['cli', 'testing'],
  ['engine'],
  ['api'],
  ['shard'],
  ['client'],
  ['kv'],
  ['node'],
  ['storage', 'transport', 'gossip'],
  ['raft'],
  ['generated'],
  ['platform'],
];

const IMPORT = /\b(?:from|import)\s*\(?\s*'(\.[^']+)'/g;
const COMMENT = /\/\*[\s\S]*?\*\/|(?<=^|\s)\/\/.*/gm;
const AMBIENT =
  /\b(?:Date\.now|new Date\(\)|performance\.now|Math\.random|set(?:Timeout|Interval|Immediate)\(|node:fs|node:timers|process\.exit)/;
const ASYNCHRONOUS = /\b(?:await|async|Promise)\b/;
const MAY_USE_AMBIENT = ['platform', 'cli', 'testing'];

const folderOf = (path: string): string => path.split(sep)[0] ?? '';
const rowOf = (folder: string): number => LAYERS.findIndex((row) => row.includes(folder));

function* violations(path: string, source: string): Generator<string> {
  const folder = folderOf(path);
  const code = source.replace(COMMENT, '');
  if (rowOf(folder) === -1) yield `${folder} is in no layer`;
  for (const [, specifier = ''] of code.matchAll(IMPORT)) {
    const target = folderOf(relative('.', join(dirname(path), specifier)));
    if (target !== folder && rowOf(target) <= rowOf(folder)) {
      yield `${folder} imports ${specifier}, which is not below it`;
    }
  }
  const ambient = AMBIENT.exec(code);
  if (ambient && !MAY_USE_AMBIENT.includes(folder)) yield `${ambient[0]} bypasses platform/`;
  if (folder === 'raft' && ASYNCHRONOUS.test(code)) yield 'raft/ must stay synchronous';
}

const root = process.argv[2] ?? 'src';
const paths = readdirSync(root, { recursive: true, encoding: 'utf8' }).filter((path) =>
  path.endsWith('.ts'),
);
const found = paths.flatMap((path) =>
  [...violations(path, readFileSync(join(root, path), 'utf8'))].map(
    (violation) => `${join(root, path)}: ${violation}`,
  ),
);
console.log(found.length > 0 ? found.join('\n') : `${paths.length} files keep to their layers`);
process.exitCode = found.length > 0 ? 1 : 0;
