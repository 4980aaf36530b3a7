import type { ReportOptions } from '../wire/serialize.js';

/** What goes into a job report. */
export interface JobOptions extends ReportOptions {
  /**
   * Keeps the first n of the job's reports, and of the errors that it throws as one, and counts the rest as `dropped`.
   */
  maxErrors?: number | undefined;
}
