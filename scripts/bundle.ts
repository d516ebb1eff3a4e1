import { build } from 'vite';

/**
 * Compiles programs into a folder, each under its own name. Run through `tsx` instead, a program
 * starts later, holds the compiler in its memory, and pays to name each closure that it makes.
 */
export async function bundle(programs: readonly string[], folder: string): Promise<void> {
  await build({
    configFile: false,
    logLevel: 'error',
    build: {
      ssr: true,
      target: 'esnext',
      outDir: folder,
      emptyOutDir: true,
      rolldownOptions: { input: [...programs], external: [/^keelson/] },
    },
  });
}
