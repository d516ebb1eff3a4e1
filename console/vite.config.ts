import { defineConfig } from 'vite';

export default defineConfig({
  // Relative, so that the console also works under a path of a reverse proxy.
  base: './',
  logLevel: 'warn',
  build: {
    outDir: '../dist/console',
    emptyOutDir: true,
    assetsInlineLimit: 0,
    modulePreload: false,
    license: { fileName: 'licenses.md' },
    // The server has a fixed list of these names.
    rolldownOptions: {
      output: { entryFileNames: 'assets/console.js', assetFileNames: 'assets/console[extname]' },
    },
  },
});
