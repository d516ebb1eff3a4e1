import type { Command } from 'commander';
import { entryAsJson, type RangeFlags, rangeOf, withRangeFlags } from '../bytes.ts';
import { type ConnectionFlags, clientCommand, withClient } from '../connection.ts';
import { withExamples } from '../output/help.ts';
import { writeWholeFile } from '../output/output-file.ts';
import { type Progress, withProgress } from '../output/progress.ts';
import { counted, jsonLine, print, show } from '../output/terminal.ts';
import { type ReadFlags, withReadFlags } from './keys.ts';

const CHUNK_LENGTH = 64 * 1024;

export function addExportCommand(program: Command): void {
  withExamples(
    withReadFlags(withRangeFlags(clientCommand(program, 'export [file]')))
      .summary('write keys as JSON Lines')
      .description(
        'Write keys and values as JSON Lines, all at one revision, to a file or to standard output.',
      )
      .action(exportKeys),
    'keelson export keys.jsonl',
    'keelson export --prefix config/ | gzip > config.jsonl.gz',
  );
}

function exportKeys(
  file: string | undefined,
  flags: ConnectionFlags & RangeFlags & ReadFlags,
): Promise<void> {
  const range = rangeOf(flags) ?? { prefix: '' };
  const options = { consistency: flags.consistency, revision: flags.revision };
  return withClient(flags, async (client) => {
    const scan = client.scan(range, options);
    if (file === undefined || file === '-') {
      for await (const entry of scan) await print(jsonLine(entryAsJson(entry)));
      return;
    }
    const total = await client.count(range, options);
    let exported = 0;
    async function* chunks(progress: Progress): AsyncGenerator<string> {
      let chunk = '';
      for await (const entry of scan) {
        chunk += `${jsonLine(entryAsJson(entry))}\n`;
        exported++;
        if (chunk.length < CHUNK_LENGTH) continue;
        progress(exported, total);
        yield chunk;
        chunk = '';
      }
      yield chunk;
    }
    await withProgress('Exporting', String, (progress) => writeWholeFile(file, chunks(progress)));
    await show(
      flags,
      { exported, revision: scan.revision },
      `Exported ${counted(exported, 'key')} to ${file}`,
    );
  });
}
