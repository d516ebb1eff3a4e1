import { z } from 'zod';
import type { ByteString } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import { type HttpRoutes, json, readJson } from '../http/routes.ts';
import type { Calls, Input, Output } from './messages.ts';

/** A header and not a cookie, so that a browser never sends it unasked. */
export const TOKEN_HEADER = 'keelson-token';

/** Who makes a call. */
export interface Requester {
  readonly token: string | undefined;
  readonly signal: AbortSignal;
}

export const nothing = z.strictObject({});
export const count = z.int().min(0);
export const bytes = z
  .string()
  .refine((text) => !/[\u0100-\uffff]/.test(text), 'each character must be one byte')
  .transform((text) => text as ByteString);

export function addEndpoint<Name extends keyof Calls, Checked extends Input<Name>>(
  routes: HttpRoutes,
  name: Name,
  schema: z.ZodType<Checked>,
  answer: (input: Checked, requester: Requester) => Promise<Output<Name>>,
): void {
  routes.set(`/api/${name}`, {
    method: 'POST',
    async handle(call) {
      const { data, error } = schema.safeParse(await readJson(call));
      if (error) {
        const problems = error.issues.map(
          ({ path, message }) => `${path.join('.') || 'body'}: ${message}`,
        );
        throw new KeelsonError('INVALID_REQUEST', problems.slice(0, 5).join('; '));
      }
      return json(await answer(data, { token: call.header(TOKEN_HEADER), signal: call.signal }));
    },
  });
}
