import { spawn } from 'node:child_process';

/** Shows a page to the person at the terminal, if there is one, and a screen to show it on. */
export function openBrowser(url: string): void {
  const [command, ...flags] = opener() ?? [];
  if (command === undefined) return;
  // The address has been printed, so a failure costs nothing. Detached, the browser outlives Ctrl+C.
  spawn(command, [...flags, url], { stdio: 'ignore', detached: true, windowsHide: true })
    .on('error', () => {})
    .unref();
}

function opener(): string[] | undefined {
  const { BROWSER, CI, DISPLAY, SSH_CONNECTION, WAYLAND_DISPLAY } = process.env;
  if (BROWSER) return BROWSER === 'none' ? undefined : [BROWSER];
  if (CI || SSH_CONNECTION || !process.stdout.isTTY) return undefined;
  if (process.platform === 'darwin') return ['open'];
  if (process.platform === 'win32') return ['rundll32', 'url.dll,FileProtocolHandler'];
  return DISPLAY || WAYLAND_DISPLAY ? ['xdg-open'] : undefined;
}
