// Anything can be thrown: revoked proxies, objects whose getters throw. These helpers touch such values safely.

/** Whether a value can have properties of its own. */
export function isObject(value: unknown): value is object {
  return (typeof value === 'object' && value !== null) || typeof value === 'function';
}

/** The result of `fn`, or `fallback` if it throws. */
export function orElse<T>(fn: () => T, fallback: T): T {
  try {
    return fn();
  } catch {
    return fallback;
  }
}

/** Whether `test` returns true. A test that throws has not passed. */
export function passes(test: () => boolean): boolean {
  try {
    return test();
  } catch {
    return false;
  }
}

/** A property of any value; `undefined` if there is none or reading it throws. */
export function read(value: unknown, key: PropertyKey): unknown {
  try {
    return (value as Record<PropertyKey, unknown> | undefined)?.[key];
  } catch {
    return undefined;
  }
}

/** The own enumerable string keys of an object; none if listing them throws. */
export function keysOf(value: object): string[] {
  return orElse(() => Object.keys(value), []);
}

/** Whether `await` would wait for this value. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return isObject(value) && typeof read(value, 'then') === 'function';
}

/** Makes an own, enumerable property without running a setter, so that a key such as `__proto__` is just a key. */
export function defineVisible(target: object, key: PropertyKey, value: unknown): void {
  Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true });
}

/** Like `defineVisible`, but `Object.keys` and JSON leave the property out, as they do an error's `message`. */
export function defineHidden(target: object, key: PropertyKey, value: unknown): void {
  Object.defineProperty(target, key, { value, enumerable: false, writable: true, configurable: true });
}

/** Whether a value has all of these methods. */
export function hasMethods(value: unknown, ...names: PropertyKey[]): boolean {
  return names.every((name) => typeof read(value, name) === 'function');
}
