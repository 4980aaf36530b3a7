export { type Attempt, type Attempted, Builder } from './collect/builder.js';
export { addToContext, currentSignal } from './collect/context.js';
export type { BuilderOptions, Details } from './collect/options.js';
export { onUncollected } from './collect/uncollected.js';
export { withLabel } from './collect/with-label.js';
export type { Entry } from './errors/entry.js';
export { everyError, findError, hasError, type MatchedError } from './errors/find.js';
export type { Matcher } from './errors/matcher.js';
export type { ErrorClass } from './errors/normalize.js';
export { isTransient } from './errors/transient.js';
export { errorsOf, rootCause, walkErrors } from './errors/walk.js';
export { wrapError, type WrapOptions, type WrappedError } from './errors/wrap.js';
export {
  type ErrorKind,
  type ErrorSample,
  type ErrorSummary,
  summarizeError,
  type SummaryOptions,
} from './format/summary.js';
export { formatError, type FormatOptions } from './format/tree.js';
export type { JobReport } from './jobs/job-report.js';
export type { JobOptions } from './jobs/options.js';
export { receiveJob } from './jobs/receive-job.js';
export { reportingJob } from './jobs/reporting-job.js';
export type { ListenOptions, ServiceOptions, ShutdownOptions } from './lifecycle/options.js';
export { runMain } from './lifecycle/run-main.js';
export { Shutdown } from './lifecycle/shutdown.js';
export { combineErrors } from './multi-error/combine.js';
export { deserializeError, type DeserializeOptions } from './multi-error/deserialize.js';
export { listFormat, type ListFormatOptions } from './multi-error/list-format.js';
export { MultiError } from './multi-error/multi-error.js';
export { splitErrors } from './multi-error/split.js';
export type {
  OptionCallback,
  GroupOptions,
  KeyOptions,
  Result,
  RetryOptions,
  Stats,
  Task,
} from './run/options.js';
export type { RedactOptions } from './support/redaction/redact-option.js';
export { all, allSettled, type Tasks, type TaskValue } from './tasks/all.js';
export { Group, type TaskDetails } from './tasks/group.js';
export { mapStream } from './tasks/map-stream.js';
export { forEach, map, mapSettled } from './tasks/map.js';
export type { FanOutOptions, Mapper, Resource, Source } from './tasks/options.js';
export { withGroup } from './tasks/with-group.js';
export { type ReportOptions, serializeError } from './wire/serialize.js';
export type { ErrorData, ErrorReference, Json, SerializedError } from './wire/version-1.js';
