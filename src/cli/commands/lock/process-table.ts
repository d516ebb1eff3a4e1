// The processes of this machine, on anything but Windows.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';

export interface ProcessRow {
  readonly pid: number;
  readonly parent: number;
  readonly group: number;
  /** Where the system does not tell the session, the group stands in for it. */
  readonly session: number;
  /** The group that the keys of its terminal signal. */
  readonly foregroundGroup: number;
}

/** Zombies are left out: they run nothing, and in a container nobody may ever reap them. */
export function listProcesses(): ProcessRow[] {
  try {
    return process.platform === 'linux' ? readdirSync('/proc').flatMap(rowInProc) : rowsFromPs();
  } catch {
    // Without a list, the command and its own group can still be signalled.
    return [];
  }
}

function rowInProc(name: string): ProcessRow[] {
  const stat = /^\d+$/.test(name) ? readProc(name, 'stat') : '';
  // The program's name comes before these, in parentheses, and may hold anything.
  const [state, parent, group, session, , foregroundGroup] = stat
    .slice(stat.lastIndexOf(')') + 2)
    .split(' ');
  return rowOf(state, [name, parent, group, session, foregroundGroup]);
}

function rowsFromPs(): ProcessRow[] {
  const columns = ['stat', 'pid', 'ppid', 'pgid', 'tpgid'].flatMap((name) => ['-o', `${name}=`]);
  return execFileSync('/bin/ps', ['-A', ...columns], { encoding: 'utf8', stdio: 'pipe' })
    .split('\n')
    .flatMap((line) => {
      const [state, pid, parent, group, foregroundGroup] = line.trim().split(/\s+/);
      return rowOf(state, [pid, parent, group, group, foregroundGroup]);
    });
}

function rowOf(state: string | undefined, fields: (string | undefined)[]): ProcessRow[] {
  if (!state || /^[ZX]/.test(state)) return [];
  const [pid = 0, parent = 0, group = 0, session = 0, foregroundGroup = 0] = fields.map(Number);
  return [{ pid, parent, group, session, foregroundGroup }];
}

/** The variables that a process was started with. Empty where the system does not tell. */
export function environmentOf(pid: number): string {
  return readProc(String(pid), 'environ');
}

function readProc(pid: string, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'latin1');
  } catch {
    return '';
  }
}
