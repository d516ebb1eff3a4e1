import { messageOf } from '../base/errors.ts';
import { TransientError } from '../base/transient-error.ts';
import { invalidConfig } from '../config/schema.ts';
import { readText, readTextFile } from '../platform/files/text-file.ts';
import { newPasswordProblem } from '../protocol/limits.ts';

const MAX_FILE_LENGTH = 64 * 1024;

/** The one line of a file, or with `-` of standard input, without its line end. */
export async function readRootPassword(path: string): Promise<string> {
  const refuse = (problem: string, mayPass = false): never => {
    const message = `Cannot use ${path} as rootPasswordFile: ${problem}`;
    throw mayPass ? new TransientError('INVALID_CONFIG', message) : invalidConfig(message);
  };
  const reading =
    path === '-' ? readText(process.stdin, MAX_FILE_LENGTH) : readTextFile(path, MAX_FILE_LENGTH);
  // A secret may be mounted, or filled, after the node has started.
  const text = await reading.catch((error) => refuse(messageOf(error), 'syscall' in error));
  const password = text.replace(/\n+$/, '');
  if (password === '') refuse('it is empty', path !== '-');
  if (password.includes('\n')) refuse('it has more than one line');
  const problem = newPasswordProblem(password);
  return problem === undefined ? password : refuse(problem);
}
