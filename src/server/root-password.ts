import { messageOf } from '../base/errors.ts';
import { invalidConfig } from '../config/schema.ts';
import { readText, readTextFile } from '../platform/files/text-file.ts';
import { newPasswordProblem } from '../protocol/limits.ts';

const MAX_FILE_LENGTH = 64 * 1024;

/** The one line of a file, or with `-` of standard input, without its line end. */
export async function readRootPassword(path: string): Promise<string> {
  const refuse = (problem: string): never => {
    throw invalidConfig(`Cannot use ${path} as rootPasswordFile: ${problem}`);
  };
  const reading =
    path === '-' ? readText(process.stdin, MAX_FILE_LENGTH) : readTextFile(path, MAX_FILE_LENGTH);
  const password = (await reading.catch((error) => refuse(messageOf(error)))).replace(/\n+$/, '');
  if (password === '') refuse('it is empty');
  if (password.includes('\n')) refuse('it has more than one line');
  const problem = newPasswordProblem(password);
  return problem === undefined ? password : refuse(problem);
}
