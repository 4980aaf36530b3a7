// Version 1 of the wire format. What was stored must open in every later release: see docs/wire-format.md.

/** The format that this release writes, and the newest that it reads. */
export const VERSION = 1;

/** How deep errors and their data may nest. The root is level 1. */
export const MAX_LEVELS = 100;

/** The key that marks an object as something other than plain data. */
export const TAG = '@';

/** Plain JSON. */
export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

/** Stands for an error that is written in full elsewhere in the same document. */
export type ErrorReference = { '@': 'ref'; id: number };

/** An error inside a serialized document. */
export type ErrorData = {
  name: string;
  message: string;
  code?: string | number;
  stack?: string;
  /** The names of its class and of those above it, short of `Error`. */
  classes?: string[];
  /** Its other own, enumerable properties. */
  props?: { [key: string]: Json };
  cause?: ErrorData | ErrorReference;
  /** The members of an aggregate that is not a MultiError. */
  errors?: (ErrorData | ErrorReference)[];
  /** The entries of a MultiError. */
  entries?: {
    error: ErrorData | ErrorReference;
    path: (string | number)[];
    index?: number;
    meta?: Json;
    attempts?: number;
    retryAfter?: number;
    retryCancelled?: true;
    earlier?: (ErrorData | ErrorReference)[];
  }[];
  label?: string;
  dropped?: number;
  /** Set if a reference points here. */
  id?: number;
};

/** An entry of a MultiError inside a serialized document. */
export type EntryData = NonNullable<ErrorData['entries']>[number];

/** An error as plain JSON, which `deserializeError` of this and every later release reads. */
export type SerializedError = { merror: 1 } & ErrorData;
