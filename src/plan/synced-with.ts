import { hashOf as hashOfText } from '../model/fingerprint/text.js';
import type { SourceColumn } from '../common/values.js';
import type { Warning } from '../source/types.js';
import { partOf, type SyncedOutput, type SyncedTable, type SyncedWith } from '../state/synced-with.js';
import type { TargetColumn, TargetTable } from '../target/catalog.js';
import { labelOf } from '../target/sql.js';
import { findersIn } from './finders.js';
import type { SourcedTwin } from './source-side.js';
import type { OutputPlan } from './types.js';

export const hashOf = (parts: unknown): string => hashOfText(JSON.stringify(parts));

function typeText({ type, length, precision, scale, collation }: SourceColumn): string {
  const digits = /decimal|numeric/.test(type)
    ? `(${precision},${scale})`
    : /^time$|time2|offset/.test(type)
      ? `(${scale})`
      : '';
  return `${type}${length === null ? digits : `(${length})`}${collation ? ` COLLATE ${collation}` : ''}`;
}

/** The tables that some outputs write or search, each with the columns that they use. */
export function tablesUsedBy(outputs: readonly OutputPlan[]): [TargetTable, readonly TargetColumn[]][] {
  return outputs.flatMap(
    ({ layout, history, closure, outbox, references }): [TargetTable, readonly TargetColumn[]][] => [
      [layout.table, [...layout.columns, ...[layout.softDelete ?? []].flat()]],
      ...[history ?? [], closure?.table ?? [], outbox?.table ?? []]
        .flat()
        .map((table): [TargetTable, TargetColumn[]] => [table, []]),
      ...references
        .flatMap(({ finder }) => findersIn(finder))
        .map(({ table, returns, parts }): [TargetTable, TargetColumn[]] => [
          table,
          [...returns, ...parts.flatMap(({ columns }) => columns)],
        ]),
    ],
  );
}

function syncedTables(outputs: readonly OutputPlan[]): Record<string, SyncedTable> {
  const tables = new Map<string, SyncedTable>();
  for (const [table, used] of tablesUsedBy(outputs)) {
    // The outbox is left out, because its readers may truncate it and that must not count as a change.
    if (outputs.some(({ outbox }) => outbox?.table === table)) continue;
    const { oid, files } = table.version ?? { oid: 0, files: {} };
    const columns = used.map(
      ({ name, number = 0, type, size, scale }) => [name, { number, type, size, scale }] as const,
    );
    tables.set(labelOf(table), {
      oid,
      files,
      columns: { ...tables.get(labelOf(table))?.columns, ...Object.fromEntries(columns) },
    });
  }
  return Object.fromEntries([...tables].sort(([a], [b]) => (a < b ? -1 : 1)));
}

function syncedOutput({ spec, label, layout, keyLooseness, references }: OutputPlan): SyncedOutput {
  const inKey = references.filter(({ at }) => at.some((place) => place < layout.key.length));
  return {
    table: label,
    key: layout.key.map(({ name }) => name),
    looseness: keyLooseness,
    keyFingerprint: spec.keyFingerprint,
    keyParents: inKey.map(({ finder }) => labelOf(finder.table)),
  };
}

export function relationNameOf({ selection: { relation } }: SourcedTwin): string {
  return relation.query === undefined
    ? relation.label
    : `query ${hashOf(relation.query.replaceAll('\r\n', '\n'))}`;
}

function readAs({ selection: { relation, key, others }, feed, language }: SourcedTwin): string | undefined {
  const isComputed = relation.kind !== 'table' || [...key, ...others].some(({ computed }) => computed);
  const ways = [
    ...(isComputed && !/english$/i.test(language) ? [language] : []),
    ...(feed.masked ?? []).map((name) => `${name} masked`),
  ];
  return ways.join(', ') || undefined;
}

/** Builds the twin's synced-with from the present mapping and catalogs, to compare with the stored one. */
export function syncedWithOf(
  sourced: SourcedTwin,
  outputs: readonly OutputPlan[],
  seenAt: number,
): SyncedWith {
  const { spec, identity, selection } = sourced;
  const { relation, key, others } = selection;
  const described = (columns: readonly SourceColumn[]): SyncedWith['columns'] =>
    Object.fromEntries(columns.map((column) => [column.name, { type: typeText(column), id: column.id }]));
  const bySourceKey = outputs.flatMap(({ references }) =>
    references.filter(({ finder }) => findersIn(finder).some((one) => one.sourceKeyOf)),
  );
  const essentials = {
    fingerprint: spec.fingerprint,
    relation: relationNameOf(sourced),
    sourceKey: key.map(({ name }) => name),
    reads: [...key, ...others].map(({ name }) => name).sort(),
    bySourceKey: bySourceKey.map(({ label }) => partOf(spec.name, label)).sort(),
    outputs: Object.fromEntries(
      outputs.map((output) => [partOf(spec.name, output.spec.name), syncedOutput(output)]),
    ),
    tables: syncedTables(outputs),
    readAs: readAs(sourced),
  };
  const digest = hashOf([
    essentials,
    described([...key, ...others]),
    identity.database.toLowerCase(),
    identity.guid,
  ]);
  return { ...essentials, digest, seenAt, source: identity, columns: described(relation.columns) };
}

export function newColumns({ selection }: SourcedTwin, was: SyncedWith): Warning[] {
  const read = [...selection.key, ...selection.others];
  return selection.relation.columns
    .filter((column) => !Object.hasOwn(was.columns, column.name) && !read.includes(column))
    .map(({ name }) => ({
      message: `${selection.relation.label} has a new column, ${name}, that is not synced.`,
      remedy: 'If you want it, run `twinsync init --update`, or add a field for it.',
    }));
}
