import { parse, type AnyNode } from 'acorn';
import { parseFunction, sourceOf } from './code.js';
import type { Position } from './inspector.js';
import { mentionsIn, type Mention } from './variables.js';

/** What a function mentions of the variables around it. */
export interface FreeMentions {
  /** Where the function begins, in the text that the mentions are from. */
  readonly start: number;
  readonly mentions: readonly Mention[];
}

const alone = new Map<string, readonly Mention[]>();

/** Lists a function's uses of outer variables and of `this`, judging by its own text alone. */
export function mentionsInFunction(value: CallableFunction): readonly Mention[] {
  const source = sourceOf(value);
  let mentions = alone.get(source);
  if (!mentions) {
    const tree = parseFunction(source);
    mentions = tree ? mentionsIn(tree).filter(({ variable }) => !variable.declaration) : [];
    alone.set(source, mentions);
  }
  return mentions;
}

/** The parsed file that a function comes from. It shows whether other code writes to the variables that it reads. */
export class ParsedScript {
  readonly #lineStarts: number[];
  readonly #mentions: Mention[] | undefined;

  constructor(private readonly text: string) {
    const lineEnds = [...text.matchAll(/\r\n|[\n\r\u2028\u2029]/g)];
    this.#lineStarts = [0, ...lineEnds.map((end) => end.index + end[0].length)];
    const tree = parseAs('module', text) ?? parseAs('script', text);
    this.#mentions = tree && mentionsIn(tree);
  }

  freeIn(value: CallableFunction, { line, column }: Position): FreeMentions {
    const source = sourceOf(value);
    // V8 gives the position of a function's parameters, so its start is found by searching backwards.
    const start = this.text.lastIndexOf(source, (this.#lineStarts[line] ?? 0) + column);
    if (!this.#mentions || start < 0) return { start: 0, mentions: mentionsInFunction(value) };
    const end = start + source.length;
    const mentions = this.#mentions
      .slice(firstFrom(this.#mentions, start), firstFrom(this.#mentions, end))
      .filter(
        ({ variable: { scope } }) =>
          !scope.parent || scope.site.node.start < start || scope.site.node.end > end,
      );
    return { start, mentions };
  }
}

function parseAs(sourceType: 'module' | 'script', text: string): AnyNode | undefined {
  try {
    return parse(text, { ecmaVersion: 'latest', sourceType, allowReturnOutsideFunction: true });
  } catch {
    return undefined;
  }
}

/** The index of the first mention at or after an offset, by binary search. */
function firstFrom(mentions: readonly Mention[], offset: number): number {
  let [low, high] = [0, mentions.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((mentions[middle]?.site.node.start ?? offset) < offset) low = middle + 1;
    else high = middle;
  }
  return low;
}
