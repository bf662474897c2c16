import { groupBy } from '../common/group-by.js';
import type { SourceValue } from '../common/values.js';
import type { ParkedCause } from '../monitor/causes.js';
import type { ParkedRow } from '../monitor/report.js';
import { readSources } from '../plan/pipeline.js';
import type { SourcedTwin } from '../plan/source-side.js';
import { Databases } from '../runtime/databases.js';
import { NULL_IN_KEY, shownKey, keyText } from '../source/keys.js';
import { closing, contextFor, type Options, specsFor } from './context.js';

const LONGEST_VALUE = 200;

/** The state holds no values, so they are read from the source. */
export async function withValues(
  options: Options,
  rows: readonly ParkedRow[],
  causes: readonly ParkedCause[],
): Promise<ParkedRow[]> {
  const { settings, logger } = await contextFor(options);
  const specs = (await specsFor(options, settings)).filter(({ name }) =>
    rows.some(({ twin }) => twin === name),
  );
  const databases = new Databases(settings, specs, logger);
  const found = new Map<ParkedRow, ParkedRow['values']>();
  await closing(databases, options.signal, async () => {
    for (const pipeline of databases.pipelines) {
      const own = groupBy(
        rows.filter(({ tenant }) => tenant === pipeline.tenant.name),
        ({ twin }) => twin,
      );
      for (const [name, twin] of own.size > 0 ? await readSources(pipeline) : []) {
        if (Array.isArray(twin)) throw twin[0] as Error;
        for (const [row, values] of await readValues(twin, own.get(name) ?? [], causes))
          found.set(row, values);
      }
    }
  });
  return rows.map((row) => ({ ...row, values: found.get(row) ?? null }));
}

async function readValues(
  { source, selection, locate }: SourcedTwin,
  rows: readonly ParkedRow[],
  causes: readonly ParkedCause[],
): Promise<Map<ParkedRow, ParkedRow['values']>> {
  const all = [...selection.key, ...selection.others].map(({ name }) => name);
  const readable = rows.filter(({ sourceKey }) => sourceKey.length === selection.key.length);
  const byKey = new Map(readable.map((row) => [JSON.stringify(row.sourceKey), row]));
  const keys = readable.map(({ sourceKey }) =>
    sourceKey.map((part, at) => (part === 'NULL' && selection.key[at]?.nullable ? NULL_IN_KEY : part)),
  );
  const found = new Map<ParkedRow, ParkedRow['values']>();
  await source.withSession(async (session) => {
    for await (const batch of session.readKeys(selection, keys))
      for (const values of batch) {
        const row = byKey.get(JSON.stringify(shownKey(keyText(selection, values))));
        if (!row) continue;
        const cause = causes.find(
          (one) => one.tenant === row.tenant && one.twin === row.twin && one.message === row.message,
        );
        const names = cause?.sourceColumns.length ? cause.sourceColumns : all;
        found.set(
          row,
          Object.fromEntries(names.map((name) => [name, textOf(values[locate(name).index] ?? null)])),
        );
      }
  }, selection);
  return found;
}

function textOf(value: SourceValue): string | null {
  if (value === null) return null;
  const text = Buffer.isBuffer(value) ? `0x${value.toString('hex', 0, LONGEST_VALUE)}` : String(value);
  return text.length > LONGEST_VALUE ? `${text.slice(0, LONGEST_VALUE).toWellFormed()}…` : text;
}
