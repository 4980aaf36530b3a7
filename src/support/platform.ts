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

/** Makes a process warning, or where there are none writes to the console. */
export function emitWarning(code: string, message: string, detail?: string): void {
  const warning = Object.assign(new Error(message), { name: 'Warning', code, detail });
  const process = currentProcess();
  // `emitWarning` waits for a tick, and an exiting process has none left.
  if (process?._exiting) process.emit?.('warning', warning);
  else if (process?.emitWarning) process.emitWarning(warning);
  else console.warn(`[${code}] ${message}\n${detail ?? ''}`);
}
