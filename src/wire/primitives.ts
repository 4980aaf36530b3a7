import { preview } from '../support/text.js';
import { type Json, TAG } from './version-1.js';

/** A value that is not an object, in the wire format. */
export function encodePrimitive(value: unknown): Json {
  if (value === undefined) return { [TAG]: 'undefined' };
  if (typeof value === 'bigint') return { [TAG]: 'bigint', value: value.toString() };
  if (Object.is(value, -0)) return { [TAG]: 'number', value: '-0' };
  if (typeof value === 'number') return Number.isFinite(value) ? value : { [TAG]: 'number', value: String(value) };
  return value === null || typeof value === 'string' || typeof value === 'boolean' ? value : preview(value);
}
