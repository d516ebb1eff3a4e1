// Bundles the source into dist/, since a few large files load in a quarter of the time of hundreds
// of modules. dist/cjs/ is for tools that cannot `require` an ES module, such as Jest. Node and
// bundlers take the ES modules for `require` too, so a program has one copy of each class.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { posix } from 'node:path';
import { build, type InputOptions } from 'rolldown';

/** Each has a process or a thread to itself, so it runs as CommonJS, which Node loads sooner. */
const PROGRAMS = ['cli/main', 'cli/commands/lock/watchdog-main', 'engine/worker/main'];
const COMMAND = `#!/usr/bin/env node
import { createRequire } from 'node:module';

await createRequire(import.meta.url)('../cjs/cli/main.js').main();
`;

const manifest = JSON.parse(readFileSync('package.json', 'utf8')) as {
  exports: Record<string, string | { import: string }>;
};
/** Such as `client/index`. */
const entries = Object.values(manifest.exports).flatMap((entry) =>
  typeof entry === 'string' ? [] : [entry.import.slice('./dist/'.length, -'.js'.length)],
);

const inputOf = (names: readonly string[]): InputOptions => ({
  input: Object.fromEntries(names.map((name) => [name, `src/${name}.ts`])),
  platform: 'node',
  external: /^[^./]/,
  transform: { target: 'es2023' },
});

/** The declarations have the doc comments. */
const comments = { jsdoc: false };

rmSync('dist', { recursive: true, force: true });
await build([
  {
    ...inputOf(entries),
    output: { dir: 'dist', chunkFileNames: 'chunks/[name].js', comments },
  },
  {
    ...inputOf([...entries, ...PROGRAMS]),
    output: {
      format: 'cjs',
      dir: 'dist/cjs',
      chunkFileNames: '[name].js',
      dynamicImportInCjs: false,
      comments,
    },
  },
]);
mkdirSync('dist/cli');
writeFileSync('dist/cli/main.js', COMMAND, { mode: 0o755 });
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');

// A class with private fields is a type of its own in each copy of its declaration. So tsc writes
// one copy, in CommonJS, which both kinds of module can import.
for (const entry of entries) {
  const path = posix.relative(posix.dirname(entry), `cjs/${entry}.js`);
  writeFileSync(`dist/${entry}.d.ts`, `export * from './${path}';\n`);
}
