/** Milliseconds on the clock, or with `--cpu` those that this process has computed for, on all its threads. */
export function now(): number {
  if (!process.env.MERROR_BENCH_CPU) return performance.now();
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}
