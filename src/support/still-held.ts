/**
 * The value of a field that its object lets go of at its end, for code that runs only before that. An ended task or run
 * can be kept for long by a timer that it has left behind, so it must not keep all that it has used.
 */
export function stillHeld<T>(value: T | undefined): T {
  if (value === undefined) throw new Error('merror has used a task or a run after its end');
  return value;
}
