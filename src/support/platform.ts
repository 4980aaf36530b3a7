import { orElse } from './untrusted.js';

/** Node's `process`, as far as this runtime has one. Edge runtimes have none, or a part. */
export function currentProcess(): (Partial<NodeJS.Process> & { readonly _exiting?: boolean }) | undefined {
  return globalThis.process;
}

/** An environment variable, if this runtime has them and allows reading it. */
export function environment(name: string): string | undefined {
  // Deno would stop the program to ask.
  const { Deno } = globalThis as { Deno?: { permissions: { querySync(query: object): { state: string } } } };
  return orElse(() => {
    const isAllowed =
      !Deno || name === 'NO_COLOR' || Deno.permissions.querySync({ name: 'env', variable: name }).state === 'granted';
    return isAllowed ? currentProcess()?.env?.[name] : undefined;
  }, undefined);
}
