/** Why the mappings' tables cannot be put in a schema of this name, if they cannot. */
export function schemaNameFault(name: string): string | undefined {
  if (Buffer.byteLength(name) > 63) return 'a schema name has at most 63 bytes';
  if (name.includes('\0')) return 'a schema name has no NUL character';
  if (/^(pg_|twinsync$|information_schema$)/.test(name)) return 'this schema name is reserved';
  return undefined;
}
