// Sends each batch of quota-loads.ts on a simulated clock, and prints the worst of two seeds for each as JSON.
import { merror } from '../../bench/contenders.js';
import { seededRandom } from '../../bench/quota-servers.js';
import { installClock, simulate } from '../../bench/simulated-clock.js';
import { CONCURRENCY, QUOTA_LOADS, serverFor } from '../support/quota-loads.js';

installClock();
const { mapSettled } = await merror();
const samples = [];
for (const load of QUOTA_LOADS) {
  const worst = { failedShare: 0, ms: 0 };
  for (const seed of [1, 2]) {
    Math.random = seededRandom(seed);
    const ms = await simulate(async () => {
      const options = { concurrency: CONCURRENCY, retry: { attempts: 3 }, maxErrors: 0 };
      const { error } = await mapSettled([...Array(load.items).keys()], serverFor(load), options);
      worst.failedShare = Math.max(worst.failedShare, (error?.dropped ?? 0) / load.items);
    });
    worst.ms = Math.max(worst.ms, ms);
  }
  samples.push(worst);
}
console.log(JSON.stringify(samples));
