import { types } from 'node:util';
import { FIELD, MIXIN, TWIN } from '../definitions.js';
import type { Closures } from './closures.js';
import { describeCode } from './code.js';
import type { Outline } from './graph.js';
import { isModule, isRecord, memberOf, ownValue } from './members.js';
import { isClockReading } from './per-process.js';
import { schemaIn, writtenIn } from './schemas.js';
import { mentionsInFunction } from './script.js';
import { isCollection } from './state.js';
import { describePrimitive, hashOf } from './text.js';

/** Beyond this, only the size of a collection counts. */
const MOST_ITEMS = 1_000_000;
/** Limits the walk, because the getters of a recursive zod shape may make new schemas without end. */
const MOST_SCHEMAS = 10_000;
/**
 * An object with this many functions, none of them the user's, counts as a library. Its members are not hashed, since
 * an upgrade may change them.
 */
const LIBRARY_SIZE = 10;

/** Makes the function that picks which parts of a value count towards a fingerprint. */
export function createOutliner(closures: Closures): (value: object) => Outline {
  let schemas = 0;
  const outlineOf = (given: object): Outline => {
    const value = closures.unwrap(given);
    if (typeof value === 'function') return ofFunction(value, closures);
    if (typeof value !== 'object' || value === null) return { text: 'proxy' };
    const schema = schemaIn(value);
    if (!schema) return ofObject(value, closures);
    return holding('schema', ++schemas > MOST_SCHEMAS ? [] : writtenIn(schema, closures));
  };
  return (value) => {
    try {
      return outlineOf(value);
    } catch {
      // A mapping may run well though a value cannot be read yet, such as an export of a file that is still loading.
      return { text: typeof value === 'function' ? describeCode(value) : 'unreadable' };
    }
  };
}

function holding(label: string, items: readonly unknown[]): Outline {
  const parts: object[] = [];
  const texts = items.map((item) => {
    if (isClockReading(item)) return 'now';
    if (Object(item) !== item) return describePrimitive(item);
    parts.push(item as object);
    return '#';
  });
  return { text: `${label}[${texts.join()}]`, parts };
}

function ofFunction(value: CallableFunction, closures: Closures): Outline {
  const bound = closures.boundIn(value);
  if (bound) return holding('bound', bound);
  const author = closures.authorOf(value);
  if (author === 'unknown') return holding(describeCode(value), []);
  if (author === 'zod') return { text: 'zod' };
  if (author !== 'user') return holding('function', [ownValue(value, 'name')]);
  const base: unknown = Object.getPrototypeOf(value);
  const prototype = ownValue(value, 'prototype');
  return holding(describeCode(value), [
    ...closures.capturedBy(value),
    ...(typeof base === 'function' && closures.authorOf(base) === 'user' ? [base] : []),
    // A constructor written without `class` has its methods on the prototype, and not in its own text.
    ...(prototype ? Object.keys(prototype).flatMap((name) => methodNamed(name, prototype)) : []),
  ]);
}

function methodNamed(name: string, holder: object): unknown[] {
  const member = memberOf(holder, name);
  return typeof member === 'function' ? [name, member] : [];
}

function ofObject(value: object, closures: Closures): Outline {
  if ([FIELD, MIXIN, TWIN].some((tag) => Object.hasOwn(value, tag))) return { text: 'model' };
  if (types.isRegExp(value)) return holding('pattern', [value.source, value.flags]);
  if (types.isDate(value)) return holding('date', [value.getTime()]);
  if (value instanceof URL) return holding('url', value.protocol === 'file:' ? [] : [value.href]);
  if (ArrayBuffer.isView(value))
    return holding('bytes', [hashOf(new Uint8Array(value.buffer, value.byteOffset, value.byteLength))]);
  if (Array.isArray(value)) return ofCollection('array', value.length, () => [...value]);
  if (types.isSet(value)) return ofCollection('set', value.size, () => [...value]);
  if (types.isMap(value)) return ofCollection('map', value.size, () => [...value].flat());
  return isRecord(value) ? ofRecord(value, closures) : ofInstance(value, closures);
}

function ofCollection(label: string, size: number, items: () => unknown[]): Outline {
  return holding(`${label}:${size}`, size > MOST_ITEMS ? [] : items());
}

function ofRecord(value: object, closures: Closures): Outline {
  const names = Object.keys(value);
  // An object's member order can affect a result, so it counts. A module's depends on the loader, so it is sorted.
  if (isModule(value)) names.sort();
  const members = names.map((name) => [name, memberOf(value, name)] as const);
  const functions = members.map(([, member]) => member).filter((member) => typeof member === 'function');
  const isUsers = (member: CallableFunction): boolean => closures.authorOf(member) === 'user';
  if (functions.length >= LIBRARY_SIZE && !functions.some(isUsers)) return { text: 'library' };

  const writes = functions
    .filter(isUsers)
    .flatMap(mentionsInFunction)
    .filter(({ variable, writes }) => writes && variable.name === 'this');
  const isState = (name: string, member: unknown): boolean =>
    writes.some(({ path, writes }) => path[0] === name && (writes === 'member' || isCollection(member)));
  return holding('object', members.filter(([name, member]) => !isState(name, member)).flat());
}

/** An instance counts by its class's code. Its fields may be state, so only a frozen one's primitive fields count. */
function ofInstance(value: object, closures: Closures): Outline {
  const type = ownValue(Object.getPrototypeOf(value) as object, 'constructor');
  if (typeof type !== 'function' || closures.authorOf(type) !== 'user') return { text: 'instance' };
  const fields = Object.isFrozen(value) ? Object.keys(value).map((name) => memberOf(value, name)) : [];
  return holding('instance', [type, ...fields.filter((field) => Object(field) !== field)]);
}
