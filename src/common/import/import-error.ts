/** A file cannot be loaded, for a reason that lies outside it. */
export class ImportError extends Error {
  /** Code that tries an optional package looks for Node's code. */
  readonly code = 'MODULE_NOT_FOUND';

  constructor(
    message: string,
    readonly remedy: string,
  ) {
    super(message);
  }
}
