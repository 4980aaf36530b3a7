import { wrapError } from 'merror';
import { describe, expect, test } from 'vitest';
import { coded, thrownBy } from '../support/control.js';

const missing = coded('missing', 'ENOENT');
const serious = new RangeError('serious');

describe('wrapError', () => {
  class HttpError extends Error {
    status = 502;
    constructor(message) {
      super(message);
    }
  }

  test('adds context, with the stack at its caller', () => {
    const error = wrapError(missing, 'load', { as: HttpError, code: 'E_LOAD' });
    expect(error).toBeInstanceOf(HttpError);
    expect([error.message, error.code, error.status, error.cause]).toEqual(['load: missing', 'E_LOAD', 502, missing]);
    expect(error.stack.split('\n')[1]).toContain('wrap.test.ts');
  });

  test('mask leaves the original out', () => {
    const error = wrapError(new Error('secret'), 'try later', { mask: true });
    expect([error.message, 'cause' in error, error.stack.includes('secret')]).toEqual(['try later', false, false]);
  });

  test('a cause with no message is described', () => {
    expect(wrapError(new AggregateError([missing, serious]), 'connect').message).toBe('connect: missing, serious');
  });

  test('a constructor that throws does not lose the error', () => {
    class Picky extends Error {
      constructor(response) {
        super(response.body.text);
      }
    }
    const error = wrapError(missing, 'load', { as: Picky });
    expect([error instanceof Picky, error.cause]).toEqual([true, missing]);
  });

  test('a bad call keeps the error as its cause', () => {
    expect(thrownBy(() => wrapError(missing))).toMatchObject({ code: 'MERROR_INVALID_ARGUMENT', cause: missing });
  });
});
