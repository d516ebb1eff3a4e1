/** The part of the Standard Schema interface that a collection uses. zod, valibot and ArkType have it. */
export interface StandardSchema<Input = unknown, Output = Input> {
  /** How the schema checks a value, and the types that it takes and gives. */
  readonly '~standard': {
    readonly validate: (value: unknown) => Verdict<Output> | Promise<Verdict<Output>>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

/** The checked value, or what is wrong with it. */
type Verdict<Output> =
  { readonly value: Output; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

/** One thing that is wrong with a value, and where in it. */
interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

const MAX_SHOWN_ISSUES = 5;
const MAX_ISSUE_CHARACTERS = 200;

export function describeIssues(issues: readonly Issue[]): string {
  const lines = issues.slice(0, MAX_SHOWN_ISSUES).map(({ message, path = [] }) => {
    const place = path.map((step) => String(typeof step === 'object' ? step.key : step)).join('.');
    return (place ? `${place}: ${message}` : message).slice(0, MAX_ISSUE_CHARACTERS);
  });
  const more = issues.length - lines.length;
  return [...lines, ...(more > 0 ? [`and ${more} more`] : [])].join('; ');
}
