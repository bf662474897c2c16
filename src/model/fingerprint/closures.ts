import { types } from 'node:util';
import { twinIn } from '../definitions.js';
import { Inspector } from './inspector.js';
import { isModule, isRecord, memberOf } from './members.js';
import { variesByProcess } from './per-process.js';
import { mentionsInFunction, ParsedScript } from './script.js';
import { isCollection, laterWrites } from './state.js';
import type { Mention } from './variables.js';

/** Who wrote a function. Where the inspector is not available, that is `unknown`. */
export type Author = 'user' | 'zod' | 'package' | 'node' | 'unknown';

interface Reached {
  readonly value: unknown;
  /** As much of the path as was followed. */
  readonly path: readonly string[];
}

const IN_PACKAGE = /[\\/]node_modules[\\/]/;
const IN_ZOD = /[\\/]node_modules[\\/]zod[^\\/]*[\\/]v4[\\/]/;

/** Finds the values that functions take from around them. The inspector is opened when it is first needed. */
export class Closures {
  #opened?: { readonly inspector: Inspector | undefined };
  readonly #scripts = new Map<string, ParsedScript>();

  get #inspector(): Inspector | undefined {
    return (this.#opened ??= { inspector: Inspector.open() }).inspector;
  }

  close(): void {
    this.#opened?.inspector?.close();
  }

  authorOf(value: CallableFunction): Author {
    if (!this.#inspector) return 'unknown';
    const url = this.#inspector.positionOf(value)?.script.url;
    if (url === undefined || url.startsWith('node:')) return 'node';
    return IN_ZOD.test(url) ? 'zod' : IN_PACKAGE.test(url) ? 'package' : 'user';
  }

  /** The function, the receiver and the arguments that `bind` was given. */
  boundIn(value: CallableFunction): unknown[] | undefined {
    const slot = (name: string): unknown => this.#inspector?.slot(value, name);
    const target = slot('[[TargetFunction]]');
    return target
      ? [target, slot('[[BoundThis]]'), ...Array.from(slot('[[BoundArgs]]') as unknown[])]
      : undefined;
  }

  /** Returns a proxy's target, so that none of its traps runs. The loader wraps each imported file in a proxy. */
  unwrap(value: unknown): unknown {
    return types.isProxy(value) ? this.unwrap(this.#inspector?.slot(value as object, '[[Target]]')) : value;
  }

  /** Returns the values of the named variables that a function mentions, read from its enclosing scopes. */
  variablesOf(value: CallableFunction, names: readonly string[]): unknown[] {
    const scopes = this.#inspector?.scopesOf(value) ?? [];
    return names
      .filter((name) => mentionsInFunction(value).some(({ variable }) => variable.name === name))
      .map((name) => scopes.find((scope) => name in scope)?.[name]);
  }

  /** Lists the constants and helpers that a function uses, as name, value, name, value and so on. */
  capturedBy(value: CallableFunction): unknown[] {
    const position = mentionsInFunction(value).length > 0 && this.#inspector?.positionOf(value);
    if (!position || !this.#inspector) return [];
    const { script } = position;
    const parsed = this.#scripts.get(script.scriptId) ?? new ParsedScript(this.#inspector.textOf(script));
    this.#scripts.set(script.scriptId, parsed);
    const scopes = this.#inspector.scopesOf(value);
    const { start, mentions } = parsed.freeIn(value, position);

    const captured = new Map<string, unknown>();
    for (const { variable, path } of mentions) {
      const scope = scopes.find((each) => variable.name in each);
      if (!scope) continue;
      const root = scope[variable.name];
      const reached = this.#follow(root, path);
      const isState = laterWrites(variable, start).some((write) => this.#changes(write, root, reached));
      if (isState || variesByProcess(variable, reached.path, reached.value, script.url)) continue;
      captured.set([variable.name, ...reached.path].join('.'), reached.value);
    }
    return [...captured].flat();
  }

  /** Narrows a value to the member that is used, so that editing its other members does not count. */
  #follow(root: unknown, path: readonly string[]): Reached {
    let value = this.unwrap(root);
    let isImport = types.isProxy(root);
    for (const [index, name] of path.entries()) {
      const here = { value, path: path.slice(0, index) };
      if (!this.#hasMembers(value)) return here;
      if (!Object.hasOwn(value, name)) {
        // A JSON or CommonJS file is its own default export.
        if (isImport && name === 'default') continue;
        return isModule(value) || typeof value === 'function' || isImport || name in value
          ? here
          : { value: undefined, path };
      }
      const member = memberOf(value, name);
      if (!isModule(value) && this.#usesThis(member)) return here;
      isImport = types.isProxy(member);
      value = this.unwrap(member);
    }
    return { value, path };
  }

  #hasMembers(value: unknown): value is object {
    return typeof value === 'function' ? this.authorOf(value) === 'user' : isRecord(value) && !twinIn(value);
  }

  #usesThis(member: unknown): boolean {
    return (
      typeof member === 'function' &&
      this.authorOf(member) === 'user' &&
      mentionsInFunction(member).some(({ variable }) => variable.name === 'this')
    );
  }

  #changes({ writes, path }: Mention, root: unknown, read: Reached): boolean {
    if (writes === 'variable') return true;
    const written = writes === 'method' ? path.slice(0, -1) : path;
    if (writes === 'method' && !isCollection(this.#follow(root, written).value)) return false;
    // A function's code stays as it is, whatever is stored on it.
    if (typeof read.value === 'function' && written.length > read.path.length) return false;
    return written.every((name, index) => name === (read.path[index] ?? name));
  }
}
