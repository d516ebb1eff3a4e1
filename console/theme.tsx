import type { VNode } from 'preact';
import { useLayoutEffect, useState } from 'preact/hooks';

const STORED = 'keelson-theme';

/** The console follows the system until this is pressed. */
export function ThemeButton(): VNode {
  const [theme, setTheme] = useState(localStorage.getItem(STORED));
  useLayoutEffect(() => {
    if (theme) document.documentElement.dataset.theme = theme;
  }, [theme]);
  const flip = (): void => {
    const isDark = theme ? theme === 'dark' : matchMedia('(prefers-color-scheme: dark)').matches;
    const next = isDark ? 'light' : 'dark';
    localStorage.setItem(STORED, next);
    setTheme(next);
  };
  return (
    <button type="button" class="icon" aria-label="Switch between light and dark" onClick={flip}>
      <svg viewBox="0 0 16 16" aria-hidden="true">
        <circle cx="8" cy="8" r="6.5" fill="none" stroke="currentColor" stroke-width="1.5" />
        <path d="M8 1.5a6.5 6.5 0 0 1 0 13z" fill="currentColor" />
      </svg>
    </button>
  );
}
