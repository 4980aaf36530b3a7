// What each thread of the pool loads.
import { reportingJob } from 'merror';
import { checkFile } from './json-files.js';

export default reportingJob(checkFile);
