// Small mechanical changes to a source file, each of which some test should notice.
import { parseSync, Visitor } from 'vite';

export interface Mutation {
  readonly start: number;
  readonly end: number;
  readonly replacement: string;
}

type Span = Pick<Mutation, 'start' | 'end'>;

const SWAPS: Readonly<Record<string, string>> = {
  '<': '<=',
  '<=': '<',
  '>': '>=',
  '>=': '>',
  '===': '!==',
  '!==': '===',
  '+': '-',
  '-': '+',
  '&&': '||',
  '||': '&&',
};

export function mutationsOf(path: string, source: string): Mutation[] {
  const mutations: Mutation[] = [];
  const textOf = ({ start, end }: Span): string => source.slice(start, end);
  const add = ({ start, end }: Span, replacement: string): void =>
    void mutations.push({ start, end, replacement });
  const swap = (
    node: Span & { readonly operator: string; readonly left: Span; readonly right: Span },
  ): void => {
    const operator = SWAPS[node.operator];
    if (operator) add(node, `((${textOf(node.left)}) ${operator} (${textOf(node.right)}))`);
  };
  new Visitor({
    BinaryExpression: swap,
    LogicalExpression: swap,
    IfStatement({ test }): void {
      add(test, 'true');
      add(test, 'false');
    },
    ExpressionStatement(node): void {
      // An invariant that is left out changes nothing while the code is right.
      if (!/^(?:invariant|super)\(/.test(textOf(node))) add(node, ';');
    },
    MemberExpression(node): void {
      const other = { 'Math.min': 'Math.max', 'Math.max': 'Math.min' }[textOf(node)];
      if (other) add(node, other);
    },
  }).visit(parseSync(path, source).program);
  return mutations;
}
