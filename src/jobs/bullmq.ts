// The entry point `merror/bullmq`. It takes only types from bullmq, and works with the objects that it is given.
export { receiveQueueJob } from './bullmq/receive-queue-job.js';
export { reportingProcessor } from './bullmq/reporting-processor.js';
