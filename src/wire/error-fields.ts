// The fields that every serialized error has, as the decoder checks them and gives them to the error that it makes.
import { codeOf, nameOf } from '../errors/normalize.js';
import { defineHidden, defineVisible } from '../support/untrusted.js';
import { A_LABEL, A_STRING, AN_ARRAY, AN_OBJECT, type Data, expect, listOf, optional } from './expect.js';

/** The checked fields of a serialized error. The errors among them are still data. */
export interface ErrorFields {
  readonly name: string;
  readonly message: string;
  readonly stack: string;
  readonly code: string | number | undefined;
  /** The names of the classes that it may become, nearest first. */
  readonly lineage: readonly string[];
  readonly members: readonly unknown[] | undefined;
  /** The two members of a SuppressedError. */
  readonly suppression: { readonly error: unknown; readonly suppressed: unknown } | undefined;
}

/** Checks the fields of a serialized error, and throws the reason if one is wrong. */
export function fieldsOf(data: Data): ErrorFields {
  const name = expect('"name"', data.name, A_STRING);
  const message = expect('"message"', data.message, A_STRING);
  const stack = optional('"stack"', data.stack, A_STRING) ?? `${name}: ${message}`;
  const code = optional('"code"', data.code, A_LABEL);
  const lineage = listOf('"classes"', data.classes ?? [], A_STRING);
  const members = optional('"errors"', data.errors, AN_ARRAY);
  const isSuppressedError = name === 'SuppressedError' && members?.length === 2;
  const suppression = isSuppressedError ? { error: members[0], suppressed: members[1] } : undefined;
  if (members && !suppression) lineage.push('AggregateError');
  return { name, message, stack, code, lineage, members, suppression };
}

/** The other properties of a serialized error. */
export function propertiesOf(data: Data): Data {
  const all = optional('"props"', data.props, AN_OBJECT) ?? {};
  // No release writes these three there, and through a reference they could multiply one long text.
  const { name: _name, message: _message, stack: _stack, ...properties } = all;
  return properties;
}

/** Gives an error its fields. A name or a code that it has already, as from its class, is not repeated. */
export function defineFields(error: Error, { name, message, stack, code }: ErrorFields): void {
  if (nameOf(error) !== name) defineHidden(error, 'name', name);
  if (code !== undefined && codeOf(error) !== code) defineVisible(error, 'code', code);
  defineHidden(error, 'message', message);
  defineHidden(error, 'stack', stack);
}
