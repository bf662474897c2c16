import type { SourceColumn } from '../../common/values.js';
import { kindOfColumn } from '../../model/readers.js';
import { canHold } from '../../target/encoding.js';
import type { TargetColumn, TargetTable } from '../../target/index.js';
import { call, literal, some, type List } from '../code.js';
import type { FieldDraft, TwinDraft } from '../drafts.js';
import { plainField } from '../fields.js';
import { holdsText, timeKeptIn, uniquesOf } from './application.js';
import { isMadeInTarget, OWN_IDS } from './ids.js';
import type { ColumnPairs } from './pair-columns.js';
import type { Surroundings } from './surroundings.js';

/** How a source column's values get into a column that is already there. */
type Way = Partial<Pick<FieldDraft, 'maker' | 'nullable'>> & {
  readonly steps: readonly List[];
  readonly comment?: string;
  /** True if the conversion needs `--zone`, and none was given. */
  readonly lacksZone?: boolean;
  /** Whether `--zone` was left unused, as nothing shows how the application reads the column. */
  readonly staysLocal?: boolean;
};

const AS_IT_IS: Way = { steps: [] };

/** Cuts a time to the target column's precision. Otherwise nearly every row would be parked. */
function cut(source: SourceColumn, { name, type, scale }: TargetColumn): Way {
  if (
    !source.type.includes('time') ||
    !type.startsWith('time') ||
    scale === null ||
    scale >= Math.min(source.scale, 6)
  )
    return AS_IT_IS;
  const excess = scale === 0 ? String.raw`/\.\d+/` : String.raw`/(?<=\.\d{${scale}})\d+/`;
  const comment = `Cut to the ${scale} digits of a second that ${name} keeps.`;
  return { steps: [call('map', `(time) => time.replace(${excess}, '')`)], comment };
}

/** Works out how to convert a source column for a target column. Undefined if the user must decide. */
function wayFor(
  source: SourceColumn,
  target: TargetColumn,
  table: TargetTable,
  around: Surroundings,
): Way | undefined {
  const { zone, application } = around;
  const kind = kindOfColumn(source) ?? 'text';
  const base = cut(source, target);
  const then = (...steps: List[]): Way => ({ ...base, steps: [...base.steps, ...steps] });
  const inZone = call('zone', literal(zone ?? ''));
  if (target.type === 'timestamptz' && (kind === 'timestamp' || kind === 'date'))
    return { ...then(inZone), maker: 'timestamp', lacksZone: !zone };
  if (target.type === 'timestamp' && kind === 'timestamptz') return then(call('utc'));
  if (target.type === 'timestamp' && kind === 'timestamp' && application.keepsUtcIn(table, target))
    return zone ? then(inZone, call('utc')) : { ...base, lacksZone: true };
  if (target.type === 'timestamp' && kind === 'timestamp' && zone)
    return {
      ...base,
      staysLocal: true,
      comment:
        `${base.comment ?? ''} In the source's local time. For UTC, add .zone(${literal(zone)}).utc().`.trim(),
    };
  if (target.type === 'date' && kind === 'timestamp')
    return {
      steps: [call('as', "'date'")],
      comment: `Cut to the day, which is all that ${target.name} keeps.`,
    };
  if (target.type === 'date' && canHoldDays(source)) return { steps: [], maker: 'date' };
  // Django keeps no NULL in text: what is missing is empty.
  const isBlankable =
    application.isDjango && holdsText(target) && !uniquesOf(table).flat().includes(target.name);
  if (isBlankable && kind === 'text' && source.nullable && !target.nullable)
    return { steps: [call('default', "''")], nullable: false };
  return canHold(target, kind) ? base : undefined;
}

/** Whether a column could hold a date written as 20240131. */
const canHoldDays = ({ type, length }: SourceColumn): boolean =>
  type === 'int' || (type.endsWith('char') && length === 8);

/** Adds a field for each pair of columns, or notes why there is none. */
export function addPairedFields(
  twin: TwinDraft,
  table: TargetTable,
  pairs: ColumnPairs,
  around: Surroundings,
): void {
  const [zoneless, local, unconverted]: [string[], string[], string[]] = [[], [], []];
  for (const source of twin.relation.columns) {
    const { other: target, guessed } = pairs.get(source) ?? {};
    if (!target) continue;
    // If the source's time has NULLs and the ORM's column forbids them, `timestamps()` fills that column instead.
    if (
      timeKeptIn(target) &&
      !target.nullable &&
      source.nullable &&
      around.evidence.hasValue(twin.relation, source.name, null)
    ) {
      twin.reasons.set(source.name, `It is NULL in some rows, which ${target.name} cannot be.`);
      twin.notes.push(`${source.name} is NULL in some rows, so ${target.name} gets the time of the sync.`);
      pairs.delete(source);
      continue;
    }
    const way = wayFor(source, target, table, around);
    if (!way) {
      const isOwnId =
        twin.primary.includes(target.name) && isMadeInTarget(table, target.name, around, source);
      twin.reasons.set(
        source.name,
        isOwnId ? OWN_IDS : `To fill ${target.name}, convert it with .as(…) or .map(…).`,
      );
      if (!isOwnId) twin.unfit.push(source.name);
      continue;
    }
    const { steps, comment, lacksZone, staysLocal, ...more } = way;
    if (lacksZone && target.type === 'timestamptz') {
      twin.reasons.set(
        source.name,
        `To fill ${target.name}, name its time zone: twinsync init --update --zone …`,
      );
      zoneless.push(source.name);
      continue;
    }
    const plain = plainField(source, target.name, twin.fields);
    const comments = [
      ...(guessed ? [`A guess: ${source.name} seems to mean ${target.name}.`] : []),
      ...(comment ? [comment] : []),
      ...(lacksZone
        ? ["Read as UTC by the application. If the source keeps local time, add .zone('…').utc()."]
        : []),
    ];
    if (lacksZone) local.push(source.name);
    if (staysLocal) unconverted.push(target.name);
    const trims = more.maker ? [] : (plain.steps ?? []);
    twin.fields.push({ ...plain, ...more, steps: [...trims, ...steps], guessed, comments });
  }
  if (zoneless.length > 0)
    twin.todo.push(
      `${some(zoneless)} cannot be synced until the source's time zone is known. Name it, as in: twinsync init --update --zone Europe/Paris`,
    );
  if (unconverted.length > 0)
    twin.notes.push(
      `${some(unconverted)} will hold the source's local time, having no zone. If the application reads UTC there, as Drizzle does, add .zone(${literal(around.zone ?? '')}).utc().`,
    );
  if (local.length > 0)
    twin.notes.push(
      `the application will read ${some(local)} as UTC. If the source keeps local time, delete the file and run init with --zone.`,
    );
}
