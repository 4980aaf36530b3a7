import { defineHidden, orElse } from '../../support/untrusted.js';

/**
 * An object that has its own `fields`, and inherits all else from `error`, which is not changed. The error's getters,
 * setters and methods run on the error itself, since only that has their `#private` fields.
 */
export function standInFor(error: object, fields: Record<string, unknown>): object {
  const standIn = Object.create(error) as object;
  for (const [key, value] of Object.entries(fields)) defineHidden(standIn, key, value);
  // If the error is a Proxy that refuses to be listed, the stand-in merely inherits.
  orElse(() => forwardMembers(standIn, error), undefined);
  return standIn;
}

function forwardMembers(standIn: object, error: object): void {
  const seen = new Set<PropertyKey>(['constructor', ...Reflect.ownKeys(standIn)]);
  for (const holder of holdersOf(error)) {
    for (const key of Reflect.ownKeys(holder).filter((each) => !seen.has(each))) {
      seen.add(key);
      const member = Object.getOwnPropertyDescriptor(holder, key) ?? {};
      const value: unknown = member.value;
      if (!('value' in member)) forwardAccessor(standIn, error, key);
      else if (holder !== error && typeof value === 'function') defineHidden(standIn, key, value.bind(error));
    }
  }
}

function forwardAccessor(standIn: object, error: object, key: PropertyKey): void {
  const accessor = {
    configurable: true,
    get: (): unknown => Reflect.get(error, key),
    set: (value: unknown) => Reflect.set(error, key, value),
  };
  Object.defineProperty(standIn, key, accessor);
}

/** The error and its prototypes, short of Error's and Object's, whose `toString` must read the stand-in's fields. */
function* holdersOf(error: object): Generator<object> {
  let holder: object | null = error;
  while (holder && holder !== Error.prototype && holder !== Object.prototype) {
    yield holder;
    holder = Reflect.getPrototypeOf(holder);
  }
}
