// Some edge runtimes have none.
const registry = globalThis.FinalizationRegistry && new FinalizationRegistry<() => void>((callback) => callback());

/**
 * Calls `callback`, which must not hold `target`, once that was garbage collected. A later call with the same `token`
 * takes the place of this one. Returns false where the runtime cannot do this.
 */
export function whenCollected(target: object, callback: () => void, token?: object): boolean {
  if (token) registry?.unregister(token);
  registry?.register(target, callback, token);
  return registry !== undefined;
}
