import { types } from 'node:util';

// Reads objects without running their code.

/** Unlike `isPlainObject`, it also accepts modules, and objects that were made in another realm. */
export function isRecord(value: unknown): value is object {
  if (typeof value !== 'object' || value === null || types.isProxy(value)) return false;
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

export function ownValue(holder: object, name: string): unknown {
  return Object.getOwnPropertyDescriptor(holder, name)?.value;
}

/** Returns a getter itself, without running it. A module's getters are run, since they only return its exports. */
export function memberOf(holder: object, name: string): unknown {
  const descriptor = Object.getOwnPropertyDescriptor(holder, name);
  if (!descriptor?.get) return descriptor?.value;
  return isModule(holder) ? Reflect.get(holder, name) : descriptor.get;
}

export function isModule(value: object): boolean {
  return (
    Object.hasOwn(value, '__esModule') ||
    Object.getOwnPropertyDescriptor(value, Symbol.toStringTag)?.value === 'Module'
  );
}
