// Follows a page of the manual as a reader does: saves its files, and types its commands into one shell.
import { readFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { launch, ROOT } from '../support/processes.ts';
import { onFreePorts } from '../support/scratch.ts';

const BLOCK = /^```(\w+)\n(.*?)^```/gms;
const STEP_TIMEOUT_MS = 120_000;
const NPM = {
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
};

/** In a line of output, `…` is any text, and the width of a gap does not matter. */
function patternOf(line) {
  const parts = line.split('…').map((part) => part.replace(/[.*+?^${}()|[\]\\]/g, '\\$&'));
  return new RegExp(`^${parts.join('.*').replace(/ +/g, ' +')}$`, 'm');
}

/** The shell ends at the first command that fails. Its background jobs end with the test. */
function startShell(cwd, variables) {
  const env = { ...process.env, ...NPM, ...variables, npm_config_update_notifier: 'false' };
  const shell = launch('bash', ['-e'], { cwd, env, stdio: 'pipe', detached: true });
  onTestFinished(() => {
    try {
      process.kill(-shell.pid, 'SIGKILL');
    } catch {
      // All of its processes have ended.
    }
  });
  shell.stdin.write('trap \'echo "<status $?>"\' EXIT\n');
  let start = 0;
  const output = () => shell.stdout.slice(start);
  const waitFor = (pattern) =>
    expect
      .poll(() => `${output()}\n${shell.stderr}`, { timeout: STEP_TIMEOUT_MS })
      .toMatch(pattern);
  return {
    waitFor,
    /** Resolves to the shell's directory. */
    async type(commands) {
      start = shell.stdout.length;
      shell.stdin.write(`{\n${commands}} < /dev/null\necho "<in $PWD>"\n`);
      await waitFor(/<(in|status) .*>/);
      expect(output(), `${commands}${shell.stderr}`).not.toContain('<status');
      return /<in (.*)>/.exec(output())[1];
    },
  };
}

/**
 * An `mjs` or `cjs` block is a file, which its first line names. An `sh` block is typed, and each line
 * of a `text` block must then be printed. Resolves to the directory in which the reader ends up.
 * `adapt` moves the page's ports and paths to where the test has room.
 */
export async function walkThrough(page, directory, tarball, { adapt = onFreePorts, env } = {}) {
  const text = await adapt(readFileSync(join(ROOT, page), 'utf8'));
  const shell = startShell(directory, env);
  let cwd = directory;
  for (const [, language, body] of text.matchAll(BLOCK)) {
    if (language === 'mjs' || language === 'cjs')
      await writeFile(join(cwd, /^\/\/ (\S+)/.exec(body)[1]), body);
    if (language === 'sh') cwd = await shell.type(body.replace(/\/path\/to\/\S+\.tgz/, tarball));
    if (language === 'text')
      for (const line of body.trimEnd().split('\n')) await shell.waitFor(patternOf(line));
  }
  return cwd;
}
