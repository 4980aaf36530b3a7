// Random graphs of services, in random schedules, held to the order that Shutdown promises.
import fc from 'fast-check';
import { addToContext, Shutdown } from 'merror';
import { expect, onTestFinished, test, vi } from 'vitest';
import { never } from '../support/control.js';
import { inWorld, RUNS, schedules } from './world.js';

const TIMEOUT = 1000;
const RESERVE = 200;

const plans = fc.record({
  deadline: fc.boolean(),
  services: fc.array(
    fc.record({
      uses: fc.array(fc.nat(), { maxLength: 3 }),
      pauses: fc.nat(3),
      timed: fc.boolean(),
      end: fc.constantFrom('return', 'return', 'throw', 'report', 'hang'),
    }),
    { maxLength: 7 },
  ),
});

test('every schedule keeps the order', { timeout: 0 }, async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const property = fc.asyncProperty(schedules, plans, async (schedule, plan) => {
    const services = plan.services.map((service, index) => ({
      ...service,
      name: `s${index}`,
      uses: index === 0 ? [] : service.uses.map((other) => `s${other % index}`),
      timed: service.timed || (service.end === 'hang' && !plan.deadline),
      calls: 0,
    }));
    const faults = [];
    let hasLostOrder = false;
    warn.mockClear();
    let error;

    const { problems, uncollected, ended } = await inWorld(schedule, async ({ pause, check, timers }) => {
      const isOver = (service) => service.done || service.signal?.aborted;
      const usersOf = ({ name }) => services.filter((other) => other.uses.includes(name));
      const inReserve = () =>
        plan.deadline && [TIMEOUT, TIMEOUT - RESERVE].some((ms) => ![...timers].some((timer) => timer.ms === ms));
      const stop = async (service, signal) => {
        Object.assign(service, { signal, calls: service.calls + 1 });
        check(!signal.aborted, 'a stop had a dead signal');
        check(inReserve() || usersOf(service).every(isOver), 'a service stopped before its users');
        hasLostOrder ||= !usersOf(service).every(isOver);
        for (let left = service.pauses; left > 0; left--) await pause();
        if (service.end === 'hang') await never();
        service.done = true;
        if (service.end === 'return') return;
        faults.push(new Error(service.name));
        if (service.end === 'throw') throw faults.at(-1);
        addToContext(faults.at(-1));
      };

      const shutdown = new Shutdown(plan.deadline ? { timeout: TIMEOUT, reserve: RESERVE } : { timeout: Infinity });
      for (const service of services) {
        shutdown.add(service.name, ({ signal }) => stop(service, signal), {
          uses: service.uses,
          timeout: service.timed ? 10 : undefined,
        });
      }
      await Promise.all(
        [shutdown.close(), pause().then(() => shutdown.close())].map((closing) =>
          closing.catch((thrown) => (error = thrown)),
        ),
      );
      check(services.every(isOver), 'a service outlived the shutdown');
      check(timers.size === 0, 'a timer was left');
    });
    expect([problems, ended]).toEqual([[], true]);

    // A user may end between the start of the reserve and the call of what it uses, so the warning can come in vain.
    const hasWarned = warn.mock.calls.length > 0;
    expect({ missing: hasLostOrder && !hasWarned, withoutReserve: hasWarned && !plan.deadline }).toEqual({
      missing: false,
      withoutReserve: false,
    });

    const entries = error?.entries ?? [];
    const timeouts = entries.filter((entry) => entry.error.name === 'TimeoutError');
    const failures = entries.filter((entry) => !timeouts.includes(entry));
    const names = (list) =>
      list.map((each) => each.path?.[0] ?? each.message ?? each.name).toSorted((a, b) => a.localeCompare(b));
    expect(services.map(({ calls }) => calls)).toEqual(services.map(() => 1));
    expect(names(timeouts)).toEqual(names(services.filter(({ signal }) => signal.aborted)));
    expect(names([...failures, ...uncollected])).toEqual(names(faults));
  });
  await fc.assert(property, RUNS);
});
