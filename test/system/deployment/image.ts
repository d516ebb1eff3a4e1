// Follows the Dockerfile without Docker. Each stage is a directory, and its absolute paths move there.
import { mkdir, readFile, rm, stat, symlink } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { ROOT } from '../../support/processes.ts';
import { run } from './tools.ts';

const linesOf = async (name) =>
  (await readFile(join(ROOT, name), 'utf8'))
    .replaceAll('\\\n', '')
    .split('\n')
    .filter((line) => /^[^#]/.test(line));

async function buildContext() {
  const [first, ...rest] = await linesOf('.dockerignore');
  if (first !== '*' || !rest.every((line) => /^![\w.-]+$/.test(line)))
    throw new Error('Only a .dockerignore that lists what it lets in is understood');
  return rest.map((line) => line.slice(1));
}

/** These would download, so the packages that are installed here stand in, as the lock file sorts them. */
async function install(directory, isForProduction) {
  const modules = join(directory, 'node_modules');
  await rm(modules, { force: true });
  if (!isForProduction) return symlink(join(ROOT, 'node_modules'), modules);
  const { packages } = JSON.parse(await readFile(join(directory, 'package-lock.json'), 'utf8'));
  for (const [path, { dev, optional, devOptional, peer }] of Object.entries(packages)) {
    if (!path || dev || optional || devOptional || peer) continue;
    await mkdir(dirname(join(directory, path)), { recursive: true });
    await run('cp', ['-aT', join(ROOT, path), join(directory, path)]);
  }
}

/** Resolves with the last stage: its `env`, `entrypoint`, `cmd` and `healthcheck`. */
export async function buildImage(directory) {
  const context = await buildContext();
  const stages = new Map();
  let stage = {};
  const inside = (path, { root, workdir } = stage) => join(root, resolve(workdir, path));

  async function copy(words) {
    const from = words[0].startsWith('--from=') && stages.get(words.shift().slice(7));
    const target = words.pop();
    for (const name of words[0] === '.' ? context : words) {
      if (!from && !context.includes(name)) throw new Error(`.dockerignore keeps ${name} out`);
      const source = from ? inside(name, from) : join(ROOT, name);
      const isInto = words[0] === '.' || (await stat(source)).isFile();
      await run('cp', ['-aT', source, inside(isInto ? join(target, basename(name)) : target)]);
    }
  }

  for (const line of await linesOf('Dockerfile')) {
    const [instruction, ...words] = line.split(/\s+/);
    const text = words.join(' ');
    const list = () => JSON.parse(text.slice(text.indexOf('[')));
    if (instruction === 'FROM') {
      const root = join(directory, `stage-${stages.size}`);
      const PATH = `${root}/usr/local/bin:${dirname(process.execPath)}:/usr/bin:/bin`;
      stage = { root, workdir: '/', env: { PATH } };
      stages.set(words[2], stage);
      await mkdir(inside('/usr/local/bin'), { recursive: true });
    } else if (instruction === 'WORKDIR') {
      stage.workdir = text;
      await mkdir(inside('.'), { recursive: true });
    } else if (instruction === 'COPY') await copy(words);
    else if (/^RUN npm (?:ci|prune) /.test(line))
      await install(inside('.'), text.includes('--omit=dev'));
    else if (instruction === 'RUN') {
      const env = { ...stage.env, HOME: directory, npm_config_update_notifier: 'false' };
      await run('sh', ['-c', text.replaceAll(' /', ` ${stage.root}/`)], { cwd: inside('.'), env });
    } else if (instruction === 'ENV')
      Object.assign(stage.env, Object.fromEntries(words.map((word) => word.split('='))));
    else if (['ENTRYPOINT', 'CMD', 'HEALTHCHECK'].includes(instruction))
      stage[instruction.toLowerCase()] = list();
    else if (!['USER', 'EXPOSE', 'VOLUME'].includes(instruction))
      throw new Error(`${instruction} is not understood`);
  }
  return stage;
}
