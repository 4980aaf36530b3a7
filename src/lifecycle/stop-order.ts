import type { Service } from './stop-unit.js';

/** Which services may stop: each waits until all that use it have finished. A method that gives services ends their wait. */
export class StopOrder {
  readonly #unfinished = new Set<Service>();
  /** The services whose turn has not come, each with the number of its users that have not finished. */
  readonly #waiting = new Map<Service, number>();

  /** The services that are waiting or stopping, in the order in which they were added. */
  get unfinished(): Service[] {
    return [...this.#unfinished];
  }

  isWaiting(service: Service): boolean {
    return this.#waiting.has(service);
  }

  /** Adds a service that waits for its turn. Those that it uses must be waiting too. */
  add(service: Service): void {
    this.#unfinished.add(service);
    this.#waiting.set(service, 0);
    for (const used of service.uses) this.#waiting.set(used, (this.#waiting.get(used) ?? 0) + 1);
  }

  /** Adds a service that stops at once. */
  addStopping(service: Service): void {
    this.#unfinished.add(service);
  }

  /** Gives the services that nobody uses. */
  takeUnused(): Service[] {
    const unused = [...this.#waiting].filter(([, users]) => users === 0).map(([service]) => service);
    for (const service of unused) this.#waiting.delete(service);
    return unused;
  }

  /** Notes that a service has finished, and gives those whose last user it was. */
  finish(service: Service): Service[] {
    this.#unfinished.delete(service);
    const freed: Service[] = [];
    for (const used of service.uses) {
      const users = this.#waiting.get(used);
      if (users === 1) {
        this.#waiting.delete(used);
        freed.push(used);
      } else if (users !== undefined) {
        this.#waiting.set(used, users - 1);
      }
    }
    return freed;
  }

  /** Gives all that still wait. Users come first, so that at least the calls are in order. */
  takeAll(): Service[] {
    const all = [...this.#waiting.keys()].toReversed();
    this.#waiting.clear();
    return all;
  }
}

/** Some services, and all that they use, directly or through others. */
export function withAllUsed(services: Iterable<Service>): Set<Service> {
  const all = new Set(services);
  for (const service of all) {
    for (const used of service.uses) all.add(used);
  }
  return all;
}
