#!/usr/bin/env node
// The build replaces this file with one that calls the same function in dist/cjs/, which loads sooner.
import { main } from './run.ts';

await main();
