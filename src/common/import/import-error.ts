/** A file cannot be loaded, for a reason that lies outside it. */
export class ImportError extends Error {
  /** This is Node's own code for a missing module, which code that tries an optional package checks for. */
  readonly code = 'MODULE_NOT_FOUND';

  constructor(
    message: string,
    readonly remedy: string,
  ) {
    super(message);
  }
}
