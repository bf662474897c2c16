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

/** The free mentions, `this` included, as far as the function's own text shows them. */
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

/** A whole file as it runs. Only that shows what other functions do to the variables that one function reads. */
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
    // V8 places a function at its parameters, which is somewhere after its beginning.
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
