// pino, winston and Koa write new properties onto the errors that they are given, and a frozen object would make
// them throw. A write of a key that an object lacks goes up its prototype chain, so a Proxy there can take it.

const annotations = new WeakMap<object, Map<string | symbol, unknown>>();

/** A prototype that inherits from `parent`, and keeps new properties beside the frozen objects below it. */
export function annotatable(parent: object): object {
  return new Proxy(Object.create(parent) as object, {
    get(target, key, receiver: object): unknown {
      const own = annotations.get(receiver);
      return own?.has(key) ? own.get(key) : Reflect.get(target, key, receiver);
    },
    set(target, key, value: unknown, receiver: object): boolean {
      if (Object.isExtensible(receiver) || key in target) return Reflect.set(target, key, value, receiver);
      const own = annotations.get(receiver) ?? new Map<string | symbol, unknown>();
      own.set(key, value);
      annotations.set(receiver, own);
      return true;
    },
  });
}

/** What was written beside an object under a name. Symbols are left out: they are a logger's private marks. */
export function annotationsOf(target: object): [string, unknown][] {
  return [...(annotations.get(target) ?? [])].filter((pair): pair is [string, unknown] => typeof pair[0] === 'string');
}
