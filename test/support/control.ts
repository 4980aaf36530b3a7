import { setImmediate } from 'node:timers';
import { onUncollected } from 'merror';
import { onTestFinished, vi } from 'vitest';

/** A promise that the test settles. */
export function gate<T = void>() {
  let open!: (value: T) => void;
  let fail!: (error: unknown) => void;
  const promise = new Promise<T>((resolve, reject) => {
    open = resolve;
    fail = reject;
  });
  return Object.assign(promise, { open, fail });
}

const realImmediate = setImmediate;

/** Lets everything run that does not wait for a gate, a timer or I/O. */
export async function idle() {
  for (let turn = 0; turn < 3; turn++) await new Promise((resolve) => realImmediate(resolve));
}

/** Rejects with the signal's reason when it aborts. */
export function untilAborted({ signal }: { signal: AbortSignal }) {
  return new Promise<never>((_, reject) => {
    signal.throwIfAborted();
    signal.addEventListener('abort', () => reject(signal.reason));
  });
}

/** By the global timer, which a test can fake. */
export const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

export const never = () => new Promise<never>(() => {});

export function raise(error: unknown): never {
  throw error;
}

/** What a promise rejects with. */
export const rejection = (promise: PromiseLike<unknown>) =>
  promise.then(
    () => raise(new Error('expected a rejection')),
    (error) => error,
  );

/** What a function throws. */
export function thrownBy(fn: () => unknown) {
  try {
    fn();
  } catch (error) {
    return error;
  }
  throw new Error('expected a throw');
}

export const range = (length: number) => Array.from({ length }, (_, index) => index);

export const coded = (message: string, code: string) => Object.assign(new Error(message), { code });

/** A MultiError as `path: message` lines. */
export const lines = (error) => error?.entries.map((entry) => `${entry.path.join('/')}: ${entry.error.message}`) ?? [];

/** The errors that go uncollected during this test. */
export function uncollected() {
  const errors: Error[] = [];
  onTestFinished(onUncollected((error) => errors.push(error)));
  return errors;
}

/** The process warnings during this test. */
export function warnings() {
  const seen: Error[] = [];
  const listener = (warning) => seen.push(warning);
  process.on('warning', listener);
  onTestFinished(() => void process.off('warning', listener));
  return seen;
}

export function fakeTimers(options?) {
  vi.useFakeTimers(options);
  onTestFinished(() => void vi.useRealTimers());
}

/** Runs `work` under fake timers, and gives how many of their milliseconds it took. */
export async function timeOf(work: () => Promise<unknown>, options?) {
  fakeTimers(options);
  const start = Date.now();
  const done = work().then(() => ({ ms: Date.now() - start }));
  for (;;) {
    const result = await Promise.race([done, idle()]);
    if (result) return result.ms;
    await vi.advanceTimersToNextTimerAsync();
  }
}

/** Counts how many calls of the functions that it wraps run at once. */
export function meter() {
  const state = {
    now: 0,
    peak: 0,
    async run(fn: () => unknown = idle) {
      state.peak = Math.max(state.peak, ++state.now);
      try {
        return await fn();
      } finally {
        state.now--;
      }
    },
  };
  return state;
}

/** An endless source, sync or async, that tells how far it was pulled and whether it was closed. */
export function counting(async) {
  const state = { pulled: 0, closed: false };
  function* numbers() {
    try {
      for (;;) yield state.pulled++;
    } finally {
      state.closed = true;
    }
  }
  async function* slowToClose() {
    try {
      for (;;) yield state.pulled++;
    } finally {
      await idle();
      state.closed = true;
    }
  }
  return { state, source: async ? slowToClose() : numbers() };
}

/** Values that break code which looks at them carelessly. */
export function hostileValues() {
  const { proxy: revoked, revoke } = Proxy.revocable({}, {});
  revoke();
  const trap = () => raise(new Error('trap'));
  const traps = new Proxy({}, { get: () => trap });
  const getters = new Error('x');
  for (const key of ['stack', 'name', 'message', 'code', 'cause', 'errors', 'extra']) {
    Object.defineProperty(getters, key, { get: trap, enumerable: true });
  }
  const cyclic = new Error('cyclic');
  cyclic.cause = new AggregateError([cyclic], 'around');
  const endless = () => Object.defineProperty(new Error('endless'), 'cause', { get: endless });
  return Object.entries({
    'a revoked proxy': revoked,
    'a proxy whose traps throw': new Proxy(new Error('x'), traps),
    'an error whose getters throw': getters,
    'an error with a symbol for a message': Object.assign(new Error(), { stack: {}, message: Symbol('m'), name: 7 }),
    'an object without a prototype': Object.create(null),
    'an object whose inspect throws': { [Symbol.for('nodejs.util.inspect.custom')]: trap, toString: trap },
    'a cycle': cyclic,
    'a cause getter that never ends': endless(),
    'a symbol': Symbol('s'),
    'a bigint': 10n,
    'an empty string': '',
    false: false,
  }).map(([name, value]) => ({ name, get: () => value }));
}
