import type { Problem } from '../common/errors.js';
import { stateVersion } from '../state/migrations.js';
import { readCauses, readConstraintColumns } from '../state/parked-causes.js';
import type { TwinDescription } from '../state/registry.js';
import type { TwinRecord } from '../state/status.js';
import type { Queryable } from '../target/transaction.js';

/** Why some rows of a twin are parked. */
export interface ParkedCause extends Problem {
  readonly tenant: string;
  readonly twin: string;
  readonly rows: number;
  /** False if these rows only wait for other parked rows, and so need no fix of their own. */
  readonly isRoot: boolean;
  /** Rows of any twin that only wait for these. */
  readonly waiting: number;
  /** The constraint, fields and columns that the problem concerns, as far as its message shows. */
  readonly constraint: string | null;
  readonly fields: readonly string[];
  readonly columns: readonly string[];
  readonly sourceColumns: readonly string[];
}

type Column = TwinDescription['outputs'][number]['columns'][number];

/** Lists root causes first. `records` must hold all of a tenant's twins, since a row may wait for any twin. */
export async function findCauses(db: Queryable, records: readonly TwinRecord[]): Promise<ParkedCause[]> {
  const troubled = new Map(records.flatMap((record) => (record.parked > 0 ? [[record.id, record]] : [])));
  if (troubled.size === 0) return [];
  const causes: ParkedCause[] = [];
  for (const { twin, problem, rows, following, waiting } of await readCauses(
    db,
    [...troubled.keys()],
    await stateVersion(db),
  )) {
    const record = troubled.get(twin);
    if (!record) continue;
    const [, constraint = null, table = ''] =
      /(?:constraint|foreign key) "(.*)" of (.*)\.$/s.exec(problem.message) ?? [];
    const covered = constraint === null ? [] : await readConstraintColumns(db, table, constraint);
    const columns = columnsBehind(record.description, problem, table, covered);
    const distinct = (names: readonly string[]): string[] => [...new Set(names)];
    causes.push({
      ...{
        tenant: record.tenant,
        twin: record.name,
        ...problem,
        rows,
        isRoot: following < rows,
        waiting,
        constraint,
      },
      fields: distinct(columns.flatMap(({ field }) => field ?? [])),
      columns: distinct([...columns.map(({ name }) => name), ...covered]),
      sourceColumns: distinct(columns.flatMap(({ from }) => from)),
    });
  }
  return causes;
}

/** Finds the columns at fault from the problem's message, which names a field, a column or a constraint. */
function columnsBehind(
  { outputs }: TwinDescription,
  { code, message }: Problem,
  table: string,
  covered: readonly string[],
): Column[] {
  return outputs.flatMap((output) =>
    output.columns.filter(
      ({ name, field, key }) =>
        [':', '.'].some((next) => message.startsWith(`${output.name}.${field ?? ''}${next}`)) ||
        message.startsWith(`Column "${name}" of ${output.table} `) ||
        (output.table === table && covered.includes(name)) ||
        (key && code === 'KEY_TAKEN' && message.includes(output.table)),
    ),
  );
}

/** As in "field email; column email; source column E_MAIL". */
export function subjectOf({ fields, columns, sourceColumns, constraint }: ParkedCause): string {
  const named = {
    field: fields,
    column: columns,
    'source column': sourceColumns,
    constraint: constraint === null ? [] : [constraint],
  };
  return Object.entries(named)
    .flatMap(([noun, names]) =>
      names.length > 0 ? `${noun}${names.length > 1 ? 's' : ''} ${names.join(', ')}` : [],
    )
    .join('; ');
}
