import { existsSync } from 'node:fs';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';

const executablePath = [
  process.env.CHROMIUM,
  '/usr/bin/chromium',
  '/usr/bin/chromium-browser',
].find((path) => path && existsSync(path));

/** Starts Chromium for this file, and gives the way to open a page. A page that throws fails its test. */
export function useChromium() {
  let browser;
  beforeAll(async () => {
    if (!executablePath) throw new Error('Install chromium, or set CHROMIUM to its path');
    // Names under .test lead to this machine, and no other name leads anywhere.
    const rules = 'MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1';
    browser = await chromium.launch({ executablePath, args: [`--host-resolver-rules=${rules}`] });
  });
  afterAll(() => browser?.close());

  return async (url, options = {}) => {
    const page = await browser.newPage({ reducedMotion: 'reduce', ...options });
    const faults = [];
    page.on('pageerror', (error) => faults.push(error.message));
    page.on(
      'console',
      (line) => /Content.Security.Policy/.test(line.text()) && faults.push(line.text()),
    );
    onTestFinished(async () => {
      await page.close();
      expect(faults).toEqual([]);
    });
    await page.goto(url);
    return page;
  };
}

export const press = (page, name) => page.getByRole('button', { name, exact: true }).click();
export const card = (page, name) => page.getByRole('region', { name, exact: true });
export const textOf = (locator) => expect.poll(async () => (await locator.allInnerTexts()).join());
