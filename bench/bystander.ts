// Prints what an `await` costs, in ns, in code that has nothing to do with merror.
// With the argument `used`, one Builder has run in the process before.
import { Builder } from 'merror';

const AWAITS = 2_000_000;

if (process.argv[2] === 'used') new Builder().run(() => {});

const start = performance.now();
for (let count = 0; count < AWAITS; count++) await Promise.resolve();
console.log(((performance.now() - start) * 1e6) / AWAITS);
