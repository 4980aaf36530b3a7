// The rules for a contact. This code knows nothing of files, lines or builders: it reports what is wrong, and goes on.
import { addToContext, withLabel } from 'merror';

export interface Contact {
  readonly name: string;
  readonly email: string;
  readonly age: number | null;
}

/** Worth a look, but no reason to refuse the contact. */
export class Warning extends Error {
  override name = 'Warning';
}

/** The contact, or `undefined` if a field is bad. Every field is checked, so one pass finds all that is wrong. */
export function parseContact(fields: Record<string, string | undefined>): Contact | undefined {
  const name = withLabel('name', () => parseName(fields.name));
  const email = withLabel('email', () => parseEmail(fields.email));
  const age = withLabel('age', () => parseAge(fields.age));
  if (name === undefined || email === undefined || age === undefined) return undefined;
  return { name, email, age };
}

function parseName(text = ''): string | undefined {
  return text === '' ? refuse(new Error('is empty')) : text;
}

function parseEmail(text = ''): string | undefined {
  if (!/^[^@\s]+@[^@\s]+$/.test(text)) return refuse(new Error(`"${text}" is not an address`));
  const email = text.toLowerCase();
  if (email !== text) addToContext(new Warning(`changed to ${email}`));
  return email;
}

function parseAge(text = ''): number | null | undefined {
  if (text === '') {
    addToContext(new Warning('is empty'));
    return null;
  }
  if (!/^\d+$/.test(text)) return refuse(new RangeError(`"${text}" is not a whole number`));
  const age = Number(text);
  return age > 130 ? refuse(new RangeError(`${text} is over 130`)) : age;
}

function refuse(error: Error): undefined {
  addToContext(error);
}
