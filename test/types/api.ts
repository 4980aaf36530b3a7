// Compiled, never run: by the tests against the build, and by the install tests under TypeScript 5 and 7.
import {
  all,
  allSettled,
  type Attempt,
  Builder,
  type ErrorSummary,
  type FanOutOptions,
  findError,
  forEach,
  formatError,
  type FormatOptions,
  Group,
  type GroupOptions,
  hasError,
  type JobReport,
  type KeyOptions,
  map,
  type Matcher,
  mapSettled,
  mapStream,
  MultiError,
  receiveJob,
  reportingJob,
  type Result,
  type RetryOptions,
  Shutdown,
  summarizeError,
  type TaskDetails,
  type TaskValue,
  withGroup,
  withLabel,
  wrapError,
} from 'merror';

type Equal<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
/** `is<T>()(value)` compiles only if the value's type is exactly `T`. */
declare function is<Expected>(): <Actual>(
  value: Actual,
  ...mismatch: Equal<Expected, Actual> extends true ? [] : [never]
) => void;

declare const caught: unknown;
declare const matcher: Matcher;
declare class HttpError extends Error {
  constructor(status: number);
  status: number;
}
declare function isHttp(error: Error): error is HttpError;

export async function fanOut() {
  is<string[]>()(await map([1], async (n, { index, signal }) => `${n} ${index} ${signal.aborted}`));
  is<(number | undefined)[]>()(await map([1], (n) => n, { ignore: HttpError }));
  is<void>()(await forEach(new Set('a'), (text) => text.length, { itemLabel: (text) => text }));
  const { results, error } = await mapSettled(['a'], (text) => text.length);
  is<MultiError | undefined>()(error);
  for (const result of results)
    if (result.status === 'fulfilled')
      is<[string, number]>()([result.item, result.value] as [typeof result.item, typeof result.value]);
  is<{ a: number; b: boolean }>()(await all({ a: () => 1, b: async ({ signal }) => signal.aborted }));
  is<[number, string]>()(await all([() => 1, async () => 'two']));
  is<{ a: number | undefined }>()(await all({ a: () => 1 }, { ignore: HttpError }));
  is<{ a: Result<number> }>()((await allSettled({ a: () => 1 })).results);
  // @ts-expect-error a promise has already started
  await all([Promise.resolve(1)]);
}

export async function anInterfaceOfTasks(tasks: Loaders) {
  is<{ user: string }>()(await all(tasks));
}
interface Loaders {
  user(): Promise<string>;
}

export async function groups() {
  is<number>()(await withGroup(async () => 1));
  await using group = new Group();
  // @ts-expect-error a promise has already started
  group.go(Promise.resolve());
  await using shutdown = new Shutdown().add('group', group);
  shutdown.listen({ signals: ['SIGHUP'] });
}

export function builder(errors: Builder) {
  is<Attempt<number>>()(errors.attempt(() => 1));
  is<Promise<Attempt<number>>>()(errors.attempt(async () => 1));
  is<boolean>()(errors.attempt(() => JSON.parse('1')).ok);
  is<(n: number) => string>()(errors.bind((n: number) => `${n}`));
  // @ts-expect-error the library makes these
  return new MultiError([]);
}

export function reading(maybe: Error | undefined) {
  is<HttpError | undefined>()(findError(caught, HttpError));
  is<HttpError | undefined>()(findError(caught, isHttp));
  is<MultiError | undefined>()(findError(caught, MultiError));
  is<Error | undefined>()(findError(caught, { code: 'ENOENT' }));
  is<Error | undefined>()(findError(caught, matcher));
  is<Error | undefined>()(findError(caught, (error) => error.message === ''));
  is<boolean>()(hasError(caught, [HttpError, { name: 'AbortError' }, (error) => error.message === '']));
  if (caught instanceof MultiError) is<number>()(caught.dropped);
  is<Error>()(wrapError(caught, 'context'));
  is<Error | undefined>()(wrapError(maybe, 'context'));
  is<HttpError>()(wrapError(caught, 'context', { as: HttpError }));
}

export async function jobs() {
  const job = reportingJob(async (n: number) => `${n}`);
  is<(n: number) => Promise<JobReport<string>>>()(job);
  is<string>()(await job(1).then(receiveJob));
}

export async function stopping(shutdown: Shutdown) {
  is<number>()(await shutdown.start(async ({ signal }) => Number(signal.aborted)));
  await withGroup((group) => group.defer((_error, end) => is<boolean>()(end.cancelled)), {
    cascade: true,
    echo: matcher,
  });
}

export async function scheduling(
  documents: { host: string; tokens: number }[],
  spend: (tokens: number) => Promise<void>,
) {
  await forEach(documents, () => {}, {
    throttle: (_, document) => spend(document.tokens),
    perKey: { key: ({ host }) => host, concurrency: 2, failFast: true },
    retry: { attempts: 3, when: HttpError, delay: (_, attempt) => attempt, onRetry: ({ reported }) => reported?.first },
    onProgress: (_, ended) =>
      is<[string, number]>()([ended.item.host, ended.index] as [typeof ended.item.host, typeof ended.index]),
  });
  for await (const n of mapStream([1], (each) => each, { ordered: 'strict' })) is<number>()(n);
  new Group({ perKey: {}, onProgress: (_, { label }) => label }).go(() => {}, { key: 1, label: 'a' });
  // @ts-expect-error it is an object
  await map([1], String, { retry: 3 });
}

export async function optionsThatArePassedOn(group: GroupOptions, fanOut: FanOutOptions<number>) {
  is<(number | undefined)[]>()(await map([1], (n) => n, group));
  await map([1], (n) => n, {
    onProgress: (stats) => group.onProgress?.(stats),
    throttle: (task) => fanOut.throttle?.(task),
  });
  return new Group(fanOut);
}

export function labels(error: unknown, options: FormatOptions) {
  is<number>()(withLabel('row', () => 1));
  is<Promise<string>>()(withLabel(7, async () => String(7)));
  // @ts-expect-error a label is a string or a number
  withLabel(undefined, () => 1);
  is<string>()(formatError(error, { ...options, groupBy: 'path' }));
  // @ts-expect-error there are two layouts
  formatError(error, { groupBy: 'row' });
}

export async function optionsByName(retry: RetryOptions, perKey: KeyOptions, details: TaskDetails) {
  new Group({ retry, perKey }).go(() => {}, details);
  is<ErrorSummary>()(summarizeError(undefined));
  const task = async () => 1;
  is<TaskValue<typeof task>>()((await all({ task })).task);
}
