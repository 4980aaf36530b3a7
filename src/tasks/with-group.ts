import { originalOf } from '../errors/normalize.js';
import type { GroupOptions } from '../run/options.js';
import type { Outcome } from '../run/outcome.js';
import { checkFunction } from '../support/options/checks.js';
import { Group, GROUP_RUN } from './group.js';

/**
 * Runs `body` in a new group's context, outside its limit, then waits for the group and gives the body's value.
 * A throw from `body` is recorded, and cancels the group. If it was not recorded, being an echo or ignored, and
 * nothing else failed, `withGroup` rejects with it.
 *
 * @example
 * await withGroup((group) => {
 *   group.defer((error, { cancelled }) => (error || cancelled ? tx.rollback() : tx.commit()));
 *   for (const row of rows) group.go(() => tx.insert(row), { label: row.id });
 * });
 */
export async function withGroup<T>(body: (group: Group) => T, options?: GroupOptions): Promise<Awaited<T>> {
  checkFunction('body', body);
  const group = new Group(options);
  const { outcome, value } = await runBody(group, body);
  await group.wait();
  if (outcome !== 'succeeded') throw originalOf(value as Error);
  return value as Awaited<T>;
}

/** @internal Runs the body of a group, and cancels the group if it throws. */
export function runBody(group: Group, body: (group: Group) => unknown): Promise<{ outcome: Outcome; value: unknown }> {
  // An abandoned task is named by its function.
  const groupBody = (): unknown => body(group);
  return group[GROUP_RUN].runBody(groupBody);
}
