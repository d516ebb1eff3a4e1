import { expect, test } from 'vitest';
import { KeelsonError } from '../../src/base/errors.ts';

test('a refusal under load has no stack trace, and other errors keep theirs', () => {
  expect(new KeelsonError('RATE_LIMITED', 'Too many').stack).not.toContain('errors.test.ts');
  expect(new KeelsonError('INVALID_REQUEST', 'Wrong').stack).toContain('errors.test.ts');
  expect(new Error('Of the host').stack).toContain('errors.test.ts');
});
