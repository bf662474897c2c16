import { asTwinsyncError, reactionTo, TwinsyncError } from '../common/errors.js';
import type { Logger } from '../common/log.js';
import { didYouMean } from '../common/nearest.js';
import type { TableName } from '../common/values.js';
import type { FieldSpec, LookupSpec, TwinSpec } from '../model/spec.js';
import type { ResolvedTuning, Tenant } from '../settings/types.js';
import type { Source } from '../source/types.js';
import type { Target } from '../target/connection.js';
import { matchToSource, type SourceOutcome } from './source-side.js';

/** One tenant's twins in one target database: the unit that is planned, and that fails alone. */
export interface Pipeline {
  readonly tenant: Tenant;
  readonly specs: readonly TwinSpec[];
  /** The name of the folder of mappings, which helps to tell apart the projects that share a target. */
  readonly folder: string;
  readonly target: Target;
  /** By the names that twins give as `sourceDatabase`. */
  readonly sources: ReadonlyMap<string, Source>;
  readonly tuning: ResolvedTuning;
  readonly logger: Logger;
}

/** The twin as if its mapping had named `schema` for each table that it leaves in `public`. */
export function withDefaultSchema(spec: TwinSpec, schema: string | undefined): TwinSpec {
  if (schema === undefined) return spec;
  const moved = <Part extends { readonly table: TableName }>(part: Part): Part =>
    part.table.schema === 'public' ? { ...part, table: { ...part.table, schema } } : part;
  const movedLookup = (lookup: LookupSpec): LookupSpec => ({
    ...moved(lookup),
    fields: lookup.fields.map((field) => (field.is === 'lookup' ? movedLookup(field) : field)),
  });
  const movedField = (field: FieldSpec): FieldSpec => {
    if (field.is === 'lookup') return movedLookup(field);
    return field.is === 'ref' && 'table' in field.parent ? { ...field, parent: moved(field.parent) } : field;
  };
  const outputs = spec.outputs.map((output) => ({
    ...moved(output),
    fields: output.fields.map(movedField),
    companions: output.companions.map(moved),
  }));
  return { ...spec, outputs };
}

/** A source that fails holds up only its own twins, unless there is no other. */
export async function readSources({ specs, sources }: Pipeline): Promise<Map<string, SourceOutcome>> {
  const names = [...new Set(specs.map((spec) => spec.sourceDatabase))];
  const outcomes = await Promise.all(
    names.map(async (name) => {
      const own = specs.filter((spec) => spec.sourceDatabase === name);
      try {
        return [...(await matchToSource(sourceNamed(sources, name), own))];
      } catch (thrown) {
        const error = asTwinsyncError(thrown);
        if (names.length === 1 || reactionTo(error) === 'fix') throw error;
        return own.map((spec): [string, SourceOutcome] => [spec.name, [error]]);
      }
    }),
  );
  return new Map(outcomes.flat());
}

function sourceNamed(sources: Pipeline['sources'], name: string): Source {
  const source = sources.get(name);
  if (source) return source;
  throw new TwinsyncError(
    'SETTINGS_INVALID',
    `A twin reads from the source database "${name}", which the settings do not have.`,
    `${didYouMean(name, [...sources.keys()])} Sources are named in twinsync.config.ts.`.trim(),
  );
}
