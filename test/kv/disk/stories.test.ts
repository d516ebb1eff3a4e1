// The stories of the store in memory, told again of nodes that keep their keys on disk.
import { commonOptions } from '../story.ts';

commonOptions.keysOnDisk = true;
await import('../watches.test.ts');
await import('../history-time.test.ts');
await import('../sessions.test.ts');
await import('../expiry.test.ts');
await import('../instant-reads.test.ts');
await import('../long-commands.test.ts');
