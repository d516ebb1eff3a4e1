// What the schema says of each option that text can hold. Files, variables, flags and the reference
// page all follow from this, so a new option needs nothing but its place in the schema.
import { z } from 'zod';
import { OPTION_DOCS } from '../protocol/generated/option-docs.ts';
import { engineSchema } from './schema.ts';

/** A `group` holds other options, and is switched on by any of them or by `true`. */
export type Kind =
  | 'boolean'
  | 'group'
  | 'number'
  | 'duration'
  | 'size'
  | 'choice'
  | 'text'
  | 'path'
  | 'list'
  | 'pairs';

export interface Setting {
  /** As in code and in a file. One inside a group is `group.name`. */
  readonly name: string;
  readonly flag: string;
  readonly variable: string;
  readonly kind: Kind;
  readonly choices: readonly string[];
  readonly defaultValue: unknown;
  readonly description: string;
  /** Its value is never shown. */
  readonly isSecret: boolean;
}

export const VARIABLE_PREFIX = 'KEELSON_';
const SECRET_NAME = /(?:^(?:key|secret|password|token)|Key|Secret|Password|Token)s?$/;

/** Every option that a file can hold, in the order of the schema. */
export const SETTINGS: readonly Setting[] = [...settingsIn(engineSchema, [])];

/** Those that take a function or an object, or that say where the others come from. */
export const CODE_ONLY_OPTIONS: readonly string[] = Object.keys(engineSchema.shape).filter(
  (name) => !SETTINGS.some((setting) => setting.name === name),
);

/** What some options hold for a setting, which may be inside a group. */
export function valueIn(options: object, { name }: Setting): unknown {
  return name
    .split('.')
    .reduce<unknown>(
      (group, key) => (group as Record<string, unknown> | undefined)?.[key],
      options,
    );
}

function* settingsIn(group: z.ZodObject, parents: readonly string[]): Generator<Setting> {
  for (const [key, schema] of Object.entries<z.ZodType>(group.shape)) {
    const path = [...parents, key];
    const name = path.join('.');
    const forms = formsOf(schema);
    const kind = kindOf(key, forms);
    if (kind === undefined || name === 'configFile') continue;
    const words = path.flatMap((part) => part.split(/(?=[A-Z])/));
    yield {
      name,
      flag: `--${words.join('-').toLowerCase()}`,
      variable: `${VARIABLE_PREFIX}${words.join('_').toUpperCase()}`,
      kind,
      choices: forms.flatMap(choicesOf),
      defaultValue: schema instanceof z.ZodDefault ? schema.def.defaultValue : undefined,
      description: OPTION_DOCS[name] ?? '',
      isSecret: SECRET_NAME.test(key),
    };
    for (const form of forms) if (form instanceof z.ZodObject) yield* settingsIn(form, path);
  }
}

/** The schemas that a value may match, without what makes it optional. */
function formsOf(schema: z.core.SomeType): z.core.SomeType[] {
  if (schema instanceof z.ZodOptional || schema instanceof z.ZodDefault)
    return formsOf(schema.unwrap());
  return schema instanceof z.ZodUnion ? schema.options.flatMap(formsOf) : [schema];
}

function kindOf(key: string, forms: readonly z.core.SomeType[]): Kind | undefined {
  const has = (type: string): boolean => forms.some((form) => form._zod.def.type === type);
  if (has('object')) return 'group';
  if (has('array')) return 'list';
  if (has('record')) return 'pairs';
  if (has('enum') || has('literal')) return 'choice';
  if (has('number')) return /Ms$/.test(key) ? 'duration' : /Bytes/.test(key) ? 'size' : 'number';
  if (has('string')) return /(?:Dir|File)$/.test(key) ? 'path' : 'text';
  return has('boolean') ? 'boolean' : undefined;
}

function choicesOf(form: z.core.SomeType): string[] {
  if (form instanceof z.ZodEnum) return form.options.map(String);
  return form instanceof z.ZodLiteral ? [...form.values].map(String) : [];
}
