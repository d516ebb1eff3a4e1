// A snapshot of etcd 3.4.23, and that etcd's answers. write.ts made them.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';

const stored = (name) => gunzipSync(readFileSync(join(import.meta.dirname, 'data', name)));

export const REAL_SNAPSHOT = stored('etcd.db.gz');
export const REAL_ANSWERS = JSON.parse(stored('answers.json.gz'));
