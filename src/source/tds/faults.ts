/** The bytes of a result are not what MS-TDS allows. The message never holds a value. */
export class MalformedResult extends Error {}

/** A result has a column of a type that no statement of ours selects, so the source has changed. */
export class UnexpectedType extends Error {}
