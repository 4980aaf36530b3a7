/** Node's `process`, as far as this runtime has one. Edge runtimes have none, or a part. */
export function currentProcess(): (Partial<NodeJS.Process> & { readonly _exiting?: boolean }) | undefined {
  return globalThis.process;
}
