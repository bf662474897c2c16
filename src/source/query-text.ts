/** A user's query, cut so that its body can stand in a FROM clause. */
export interface QueryParts {
  /** The WITH clause, which must begin the whole statement. */
  readonly before: string;
  readonly body: string;
  /** The OPTION clause, which must end it. */
  readonly after: string;
}

interface Token {
  readonly text: string;
  readonly at: number;
  readonly depth: number;
}

const TOKEN = /--.*|\/\*|'(?:[^']|'')*'|"(?:[^"]|"")*"|\[(?:[^\]]|\]\])*\]|[\p{L}\p{N}_@#$]+|\S/gu;

/** Splits T-SQL into upper-case tokens, without comments. A parenthesis has the depth of the text around it. */
export function tokensOf(sql: string): Token[] {
  const tokens: Token[] = [];
  const pattern = new RegExp(TOKEN);
  let depth = 0;
  for (let match; (match = pattern.exec(sql));) {
    const [text] = match;
    if (text === '/*') pattern.lastIndex = endOfComment(sql, match.index);
    if (text === '/*' || text.startsWith('--')) continue;
    if (text === ')') depth--;
    tokens.push({ text: text.toUpperCase(), at: match.index, depth });
    if (text === '(') depth++;
  }
  return tokens;
}

/** In T-SQL, comments nest. */
function endOfComment(sql: string, start: number): number {
  let depth = 0;
  for (const { 0: mark, index } of sql.slice(start).matchAll(/\/\*|\*\//g)) {
    depth += mark === '/*' ? 1 : -1;
    if (depth === 0) return start + index + 2;
  }
  return sql.length;
}

export function splitQuery(sql: string): QueryParts {
  const tokens = tokensOf(sql).filter(({ depth }) => depth === 0);
  const first = tokens.findIndex(({ text }) => text !== ';');
  const start = tokens[first]?.at ?? 0;
  const end = tokens[tokens.findLastIndex(({ text }) => text !== ';') + 1]?.at ?? sql.length;
  // Within WITH, a closing parenthesis is followed by a comma, or by AS where it ends a list of columns.
  const beginsBody = ({ text }: Token, index: number): boolean =>
    tokens[index - 1]?.text === ')' && text !== ',' && text !== 'AS';
  const body = (tokens[first]?.text === 'WITH' ? tokens.find(beginsBody)?.at : undefined) ?? start;
  const option = tokens.find(({ text }) => text === 'OPTION')?.at ?? end;
  return { before: sql.slice(start, body), body: sql.slice(body, option), after: sql.slice(option, end) };
}
