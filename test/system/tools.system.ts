// The packed tarball under the test runners, compilers, bundlers and builds of Node that users have.
import { copyFile, mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { temporaryDirectory } from '../../src/platform/files/temporary-directory.ts';
import { launch, ROOT } from '../support/processes.ts';
import { scratchAddress, scratchDirectory } from '../support/scratch.ts';
import { condaNode, ENTRIES, outputOf, pack, TOOLS, tool, unpack } from './packed.ts';

const MODULES = [
  ...ENTRIES.map((entry) => [entry.split('/').at(-1), entry]),
  ['fs', 'node:fs/promises'],
];
const IMPORTS = {
  cjs: `${MODULES.map(([name, from]) => `const ${name} = require('${from}');`).join('\n')}
    const tour = require('./tour.cjs');`,
  mjs: `${MODULES.map(([name, from]) => `import * as ${name} from '${from}';`).join('\n')}
    import tour from './tour.cjs';`,
};
const TOUR = `tour({ ${MODULES.map(([name]) => name)} }, process.env.FOLDER)
  .then((report) => fs.writeFile(process.env.FOLDER + '/report.json', JSON.stringify(report)))`;

const WHOLE = {
  remote: 'hello',
  bytes: 'abc',
  aborted: 'ABORTED: The call was aborted',
  gateway: '1',
  metrics: expect.stringMatching(/^keelson_has_leader 1$.*^grpc_server_started_total\{/ms),
  console: expect.stringMatching(/^<!doctype html>/i),
  keyv: 'hello',
  bcrypt: 'hello',
  open: 'hello,hello',
  machine: 0,
  others: 'function,function,function',
  worker: 'hello',
  lmdb: 'hello',
  rocksdb: 'hello',
};

let scratch;
let tarball;
let app;

beforeAll(async () => {
  scratch = await temporaryDirectory();
  tarball = await pack(scratch.path);
  app = join(scratch.path, 'app');
  await unpack(tarball, app);
  await copyFile(join(TOOLS, 'programs/tour.cjs'), join(app, 'tour.cjs'));
  for (const [kind, imports] of Object.entries(IMPORTS)) {
    await writeFile(join(app, `main.${kind}`), `${imports}\n${TOUR}`);
    const file = kind === 'cjs' ? 'cjs.test.js' : 'mjs.test.mjs';
    await writeFile(join(app, file), `${imports}\ntest('tour', () => ${TOUR}, 50_000);`);
  }
});

afterAll(() => scratch.close());

async function reportOf(node, args, cwd = app) {
  const FOLDER = await scratchDirectory();
  const { stderr } = await outputOf(cwd, node, args, { FOLDER });
  expect(stderr).toMatch(/^\{"level":"info","time":\d+,.*"msg":"leader elected"\}$/m);
  expect(stderr).not.toContain('KeelsonWarning');
  return JSON.parse(await readFile(join(FOLDER, 'report.json'), 'utf8'));
}

test('Jest runs it with no configuration, and so the examples of the manual run', async () => {
  const page = await readFile(join(ROOT, 'docs/tools.md'), 'utf8');
  const [[, program], [, suite]] = page.matchAll(/^```cjs\n(.*?)^```/gms);
  await writeFile(join(app, 'manual.cjs.test.js'), suite);
  await outputOf(app, process.execPath, ['--eval', program]);
  expect(await reportOf(process.execPath, [tool('jest'), '--runInBand', 'cjs.test'])).toEqual(
    WHOLE,
  );
});

test('Jest runs it as ES modules', async () => {
  const args = ['--experimental-vm-modules', tool('jest'), '--transform={}', 'mjs.test'];
  expect(await reportOf(process.execPath, args)).toEqual(WHOLE);
});

test.each([
  ['cjs', 'cjs'],
  ['mjs', 'cjs'],
  ['mjs', 'esm'],
])(
  'main.%s in an esbuild bundle of format %s needs no node_modules, and says what it lacks',
  async (kind, format) => {
    const place = await scratchDirectory();
    // Where the package's own files would be, if this were its folder.
    const bundle = join(place, `dist/app/main.${format === 'esm' ? 'mjs' : 'cjs'}`);
    const flags = [
      '--bundle',
      '--minify',
      '--platform=node',
      `--format=${format}`,
      `--outfile=${bundle}`,
    ];
    const { stderr } = await outputOf(app, tool('esbuild'), [
      `main.${kind}`,
      ...flags,
      '--log-level=warning',
    ]);
    expect(stderr).toBe('');
    expect(await reportOf(process.execPath, [bundle], place)).toEqual({
      ...WHOLE,
      console: expect.stringContaining('--external:keelson'),
      worker: expect.stringMatching(/^INVALID_CONFIG: .*--external:keelson.*thread: 'main'$/),
      lmdb: expect.stringMatching(/^INVALID_CONFIG: .*npm install lmdb@3$/),
      rocksdb: expect.stringMatching(/^INVALID_CONFIG: .*npm install rocksdb@5$/),
    });
  },
);

test('require and import give the same classes, in Node and in a bundle, and errors match across copies', async () => {
  const program = `import('keelson').then(({ Engine, KeelsonError }) => {
    const copy = module.require(process.cwd() + '/node_modules/keelson/dist/cjs/client/index.js');
    const error = new copy.KeelsonError('CLOSED', '');
    console.log(require('keelson').Engine === Engine, copy.KeelsonError === KeelsonError, error instanceof KeelsonError);
  });`;
  await writeFile(join(app, 'both.cjs'), program);
  await outputOf(app, tool('esbuild'), [
    'both.cjs',
    '--bundle',
    '--platform=node',
    '--outfile=bundled.cjs',
  ]);
  for (const file of ['both.cjs', 'bundled.cjs'])
    expect((await outputOf(app, process.execPath, [file])).stdout).toBe('true false true\n');
});

test('@arethetypeswrong/cli finds nothing', async () => {
  const { stdout } = await outputOf(app, tool('attw'), [tarball, '--format=ascii']);
  expect(stdout).toContain('No problems found');
});

test.each([
  ['node10', 'commonjs', ['ts', 'js']],
  ['node16', 'node16', ['cts', 'cjs'], ['mts', 'mjs']],
  ['bundler', 'esnext', ['mts', 'mjs']],
])(
  'strict TypeScript with %s resolution compiles a program that runs',
  async (resolution, module, ...kinds) => {
    const source = `${ENTRIES.map((entry, at) => `export * as entry${at} from '${entry}';`).join('\n')}
    import { Engine } from 'keelson';
    import type { Client } from 'keelson/client';
    void Engine.start({ storage: 'memory' }).then(async (engine) => {
      const kv: Client = engine.client();
      await kv.put('greeting', 'hello');
      // @ts-expect-error
      void (() => kv.put('greeting', 'hello', { ttl: 5 }));
      console.log((await kv.get('greeting'))?.text());
      await engine.stop();
    });`;
    const folder = join(app, resolution);
    await mkdir(folder);
    for (const [extension] of kinds) await writeFile(join(folder, `typed.${extension}`), source);
    const flags = [
      '--strict',
      '--esModuleInterop',
      '--target',
      'es2022',
      '--lib',
      'es2022',
      '--types',
      'node',
      '--module',
      module,
      '--moduleResolution',
      resolution,
    ];
    // Checking the declarations takes long, and they are the same under each resolution.
    if (resolution !== 'node16') flags.push('--skipLibCheck');
    await outputOf(folder, tool('tsc'), [
      ...flags,
      ...kinds.map(([extension]) => `typed.${extension}`),
    ]);
    for (const [, extension] of kinds)
      expect((await outputOf(folder, process.execPath, [`typed.${extension}`])).stdout).toBe(
        'hello\n',
      );
  },
  180_000,
);

test.each([
  [22, 'main.cjs'],
  [24, 'main.mjs'],
])("conda-forge's Node %i runs %s, and is not taken down by RocksDB", async (major, main) => {
  expect(await reportOf(condaNode(major), [main])).toEqual({
    ...WHOLE,
    rocksdb: expect.stringMatching(
      /^INVALID_CONFIG: Storage engine rocksdb cannot be used.*SIGABRT/,
    ),
  });
});

test('the way out of RocksDB that the refusal names keeps the data', async () => {
  const [cwd, address] = [await scratchDirectory(), await scratchAddress()];
  const keelson = join(app, 'node_modules/keelson/dist/cli/main.js');
  const [good, bad] = [process.execPath, condaNode(22)];
  const env = { KEELSON_ENDPOINTS: address, KEELSON_TIMEOUT: '30s' };
  const command = (node, line) => outputOf(cwd, node, [keelson, ...line.split(' ')], env);
  const serve = (node, flags) =>
    launch(
      node,
      [
        keelson,
        ...`serve --listen-client ${address} --listen-peer 127.0.0.1:0 ${flags}`.split(' '),
      ],
      { cwd },
    );
  const whileServing = async (server, ...lines) => {
    const outputs = [];
    for (const line of lines) outputs.push((await command(good, line)).stdout);
    server.kill('SIGTERM');
    await server.exited;
    return outputs;
  };

  await whileServing(
    serve(good, '--data-dir old --storage rocksdb'),
    'put greeting hello',
    'snapshot save backup',
  );
  expect(await serve(bad, '--data-dir old --storage rocksdb').exited).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('keelson snapshot restore FILE --data-dir NEW'),
  });
  await command(bad, 'snapshot restore backup --data-dir new');
  expect(await whileServing(serve(bad, '--data-dir new'), 'get greeting')).toEqual(['hello\n']);

  // A directory that was refused before it held anything takes the default log.
  expect(await serve(bad, '--data-dir fresh --storage rocksdb').exited).toMatchObject({ code: 2 });
  await whileServing(serve(bad, '--data-dir fresh'), 'put a 1');
});

test('a Node that lacks zlib.crc32 is told which releases will do', async () => {
  // Before the first import, so that it is missing from the module's exports too, as in Node 21.
  const program = `delete require('node:zlib').crc32; import('keelson').catch((error) => console.log(error.message))`;
  const { stdout } = await outputOf(app, process.execPath, ['--eval', program]);
  expect(stdout).toMatch(/^Keelson needs Node 20\.19 .* or Node 22\.2 or later/);
});

test("the manual's subscriber makes OpenTelemetry spans under the caller's span", async () => {
  const page = await readFile(join(ROOT, 'docs/observability.md'), 'utf8');
  const [, example] = /^## Tracing$.*?^```js\n(.*?)^```/ms.exec(page);
  await writeFile(join(app, 'traced.mjs'), example);
  const program = `
    import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
    const exporter = new InMemorySpanExporter();
    new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
    await import('./traced.mjs');
    const spans = exporter.getFinishedSpans();
    const nameOf = (context) => spans.find((span) => span.spanContext().spanId === context?.spanId)?.name;
    console.log(JSON.stringify(spans.map((span) => [span.name, nameOf(span.parentSpanContext), span.attributes['keelson.key'], span.attributes['error.type']])));`;
  const { stdout } = await outputOf(app, process.execPath, [
    '--input-type=module',
    '--eval',
    program,
  ]);
  expect(JSON.parse(stdout)).toEqual([
    ['keelson put', 'checkout', 'cart/42', null],
    ['keelson get', 'checkout', 'cart/42', null],
    ['keelson get', 'checkout', 'cart/42', 'FUTURE_REVISION'],
    ['checkout', null, null, null],
  ]);
});
