// Adds dist/cjs/ to what tsc has built, for tools that cannot `require` an ES module, such as Jest.
// Node and bundlers take the ES modules for `require` too, so a program has one copy of each class.
// The command runs from there too: a few large files load in half the time of hundreds of modules.
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { build } from 'rolldown';

const manifest = JSON.parse(readFileSync('package.json', 'utf8')) as {
  exports: Record<string, string | { import: string }>;
};
/** Such as `client/index`. */
const entries = Object.values(manifest.exports).flatMap((entry) =>
  typeof entry === 'string' ? [] : [entry.import.slice('./dist/'.length, -'.js'.length)],
);

rmSync('dist/cjs', { recursive: true, force: true });
await build({
  input: Object.fromEntries([...entries, 'cli/run'].map((entry) => [entry, `dist/${entry}.js`])),
  platform: 'node',
  external: /^[^./]/,
  output: { format: 'cjs', dir: 'dist/cjs', dynamicImportInCjs: false, comments: false },
});
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
writeFileSync(
  'dist/cli/main.js',
  `#!/usr/bin/env node
import { createRequire } from 'node:module';

await createRequire(import.meta.url)('../cjs/cli/run.js').main();
`,
);

// A class with private fields is a type of its own in each copy of its declaration. So there is one
// copy, in CommonJS, which both kinds of module can import.
for (const file of readdirSync('dist', { recursive: true, encoding: 'utf8' })) {
  if (!file.endsWith('.d.ts')) continue;
  const [original, moved] = [join('dist', file), join('dist/cjs', file)];
  mkdirSync(dirname(moved), { recursive: true });
  renameSync(original, moved);
  const path = relative(dirname(original), moved)
    .replaceAll(sep, '/')
    .replace(/\.d\.ts$/, '.js');
  writeFileSync(original, `export * from './${path}';\n`);
}
