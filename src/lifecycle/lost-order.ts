// In the reserve no service waits for its users, so a user that is slow goes on without its database. The errors that
// follow, if there are any, do not show that cause.
import { describeValue } from '../support/options/describe-value.js';
import { emitWarning } from '../support/platform.js';
import { type StopOrder, withAllUsed } from './stop-order.js';
import type { Service } from './stop-unit.js';

interface Moment {
  /** Whether a start-up still holds back all the stops. */
  readonly isStarting: boolean;
  /** How many milliseconds ago closing began. */
  readonly reserveStart: number;
}

/** As the reserve begins: warns once for each user that is about to lose the services which waited for it. */
export function warnOfLostOrder(order: StopOrder, { isStarting, reserveStart }: Moment): void {
  // A user that still waits itself is not the cause, unless the start-up has kept them all waiting.
  const users = order.unfinished
    .filter(({ uses }) => uses.size > 0)
    .filter((user) => isStarting || !order.isWaiting(user));
  for (const user of users) {
    const name = describeValue(user.name);
    const cause = isStarting
      ? 'The start-up is still running, and held back every stop. Have it end when its signal aborts'
      : `${name} is still stopping. Give it a timeout that ends before the reserve starts`;
    emitWarning(
      'MERROR_SUSPECT_USE',
      `${name} loses what it uses, ${namesOf(withAllUsed(user.uses))}, because the shutdown's reserve has started after ` +
        `${reserveStart} ms. ${cause}`,
    );
  }
}

function namesOf(services: Iterable<Service>): string {
  return Array.from(services, ({ name }) => describeValue(name)).join(' and ');
}
