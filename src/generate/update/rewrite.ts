import { posix } from 'node:path';
import { printable } from '../code.js';
import { isTwin, type FieldDraft } from '../drafts.js';
import { unpairedMark } from '../existing/unpaired.js';
import { fieldLines } from '../render-fields.js';
import { importLines, parentsOf } from '../render.js';
import { addMembers, endOfLine, insertion, removal, type Edit } from './edits.js';
import { memberOf, objectIn, spanOf, type MappingSyntax, type ObjectLiteral } from './syntax.js';

/** Collects the edits of one file, which may hold several twins. */
export class Rewrite {
  readonly #edits: Edit[] = [];
  readonly #imports = new Set<string>();

  /** `file` is relative to the mappings' folder. */
  constructor(
    readonly file: string,
    readonly syntax: MappingSyntax,
  ) {}

  get edits(): Edit[] {
    const { text, endOfImports = 0 } = this.syntax;
    const imports = [...this.#imports].map((line) => insertion(endOfLine(text, endOfImports), `\n${line}`));
    return [...imports, ...this.#edits];
  }

  /** Adds fields to a twin. If it cannot, it changes nothing and returns the reason. */
  addFields(
    options: ObjectLiteral,
    fields: readonly FieldDraft[],
    comments: readonly string[],
  ): string | undefined {
    const { syntax } = this;
    const member = memberOf(options, 'fields');
    const object = objectIn(member);
    const isSpreadLater = options.properties.some(
      (one) => one.type === 'SpreadElement' && (!object || spanOf(one).start > spanOf(object).start),
    );
    if ((member && !object) || isSpreadLater) return 'its fields are not written out in it';

    const imports: string[] = [];
    const nameFor = (exported: string, from: string): string | undefined => {
      const local = syntax.localName(
        exported,
        (specifier) => withoutEnding(specifier) === withoutEnding(from),
      );
      if (local !== undefined || syntax.uses(exported) || syntax.endOfImports === undefined) return local;
      imports.push(...importLines([exported], from));
      return exported;
    };
    // `t` may also come from `require`, a namespace or a re-export, so this looks at how the file already uses it.
    const inUse = /(?<![\w.$])((?:\w+\.)?t)\.\w+\(/.exec(syntax.text)?.[1];
    const t =
      fields.length === 0
        ? 't'
        : (syntax.localName('t', (from) => from === 'twinsync') ?? inUse ?? nameFor('t', 'twinsync'));
    if (t === undefined) return 'the file does not import t';
    const names = new Map(
      parentsOf(fields).map((parent) => [
        parent,
        parent.file === this.file ? parent.identifier : nameFor(parent.identifier, this.#pathTo(parent.file)),
      ]),
    );
    const [unreachable] = [...names].find(([, name]) => name === undefined) ?? [];
    if (unreachable) return `${unreachable.identifier} cannot be imported into it`;

    const lines = fields.flatMap((field) => {
      const { refersTo } = field;
      const parent = refersTo && isTwin(refersTo.parent) ? refersTo.parent : undefined;
      const local = refersTo &&
        parent && { ...refersTo, parent: { ...parent, identifier: names.get(parent) ?? '' } };
      // Under another `naming`, a field's name would give another column.
      const renamed = field.renamed || /\bnaming\b/.test(syntax.text);
      return fieldLines({ ...field, renamed, refersTo: local ?? refersTo }, t).map((line) => line.slice(4));
    });
    lines.push(...comments.map((comment) => `// ${printable(comment)}`));
    const whole = ['fields: {', ...lines.map((line) => `  ${line}`), '},'];
    this.#edits.push(
      ...addMembers(syntax, object ?? options, object ? lines : whole),
      ...this.#staleComments(options, fields),
    );
    for (const line of imports) this.#imports.add(line);
    return undefined;
  }

  #pathTo(file: string): string {
    const path = posix.relative(posix.dirname(this.file), file);
    return path.startsWith('../') ? path : `./${path}`;
  }

  /** Removes the `Not paired` comments that an earlier run wrote for these fields' columns. */
  #staleComments(options: ObjectLiteral, fields: readonly FieldDraft[]): Edit[] {
    const marks = fields.flatMap(({ reads, columns }) => [
      ...reads.map((name) => unpairedMark('source', name)),
      ...columns.map((name) => unpairedMark('target', name)),
    ]);
    return this.syntax
      .commentsIn(spanOf(options))
      .filter(({ text }) => marks.some((mark) => text.startsWith(printable(mark))))
      .flatMap((comment) => removal(this.syntax.text, comment));
  }
}

const withoutEnding = (specifier: string): string => specifier.replace(/\.[cm]?[jt]s$/, '');
