import { unknown } from '../errors.js';
import { collect, type Context, type Relation } from '../query/scope.js';
import { inBatches } from '../query/select.js';
import { CAPTURE_VIEWS } from '../tracking/capture-views.js';
import { TRACKING_VIEWS } from '../tracking/change-table.js';
import { fitMoment } from '../values/time.js';
import { isPadded, makeType, MAX } from '../values/types.js';
import { knows } from '../versions.js';
import { fold, locate } from './database.js';
import { OBJECT_VIEWS } from './object-views.js';
import { isAllowed, refuse } from './permissions.js';
import { SERVER_VIEWS } from './server-views.js';

const layouts = new Map();

/** Columns from text such as `name sysname, object_id int`. */
export function columnsFrom(layout: string, collation: string) {
  const key = `${collation} ${layout}`;
  if (!layouts.has(key)) {
    const columns = [...layout.matchAll(/([\w$]+) (\w+)(?:\((\w+)\))?/g)].map(([, name, type, size]) => ({
      name,
      type: makeType(type, size ? [size === 'max' ? MAX : Number(size)] : [], collation),
      nullable: true,
    }));
    layouts.set(key, columns);
  }
  return layouts.get(key);
}

function cell(value, type) {
  if (type.name === 'bit') return value === null ? null : Number(!!value);
  if (value === undefined || value === null) return null;
  if (type.kind === 'time') return fitMoment(value, type);
  if (type.kind === 'text' && isPadded(type)) return value.padEnd(type.length);
  return type.kind === 'exact' ? BigInt(value) : type.kind === 'int' ? Number(value) : value;
}

/** A relation of records that have the columns' names as keys. A missing bit is 0, anything else NULL. */
export function recordRelation(layout: string, collation: string, records): Relation {
  const columns = columnsFrom(layout, collation);
  async function* rows() {
    const all = await collect([await records()]);
    yield* inBatches(all.map((record) => columns.map(({ name, type }) => cell(record[name], type))));
  }
  return { columns, rows };
}

let views;

/** The view that a path names, if the server provides it. Each is `[layout, records(context)]`. */
export function findSystemView(context: Context, path: string[]) {
  if (path.length < 2 || path.length > 3) return undefined;
  const { database, schema, name } = locate(context, path);
  if (!schema) return undefined;
  views ??= Object.entries({ ...OBJECT_VIEWS, ...SERVER_VIEWS, ...TRACKING_VIEWS, ...CAPTURE_VIEWS });
  const qualified = `${schema.name === 'dbo' ? `${database.name}.` : ''}${schema.name}.${name}`;
  if (!/^(sys|cdc|INFORMATION_SCHEMA|msdb\.dbo)\./.test(qualified)) return undefined;
  const at = views.findIndex(([known]) => fold(database, known) === fold(database, qualified));
  if (at < 0 || !knows(context.session, views[at][0]) || (schema.name === 'cdc' && !database.cdc))
    return undefined;
  const [layout, records] = views[at][1];
  const object = { id: -100 - at, name, database, schemaId: schema.id };
  const readable =
    !['cdc', 'dbo'].includes(schema.name) || isAllowed(context.session, database, 'SELECT', object);
  const relation = recordRelation(layout, database.collation, () =>
    readable ? records({ ...context, database }) : refuse('SELECT', object),
  );
  const columns = relation.columns
    .map((column, slot) => ({ ...column, slot }))
    .filter((column) => knows(context.session, `${views[at][0]}.${column.name}`));
  return { ...relation, columns, width: relation.columns.length, id: object.id, readable };
}

/** SQL Server has hundreds of system views; that one is missing here says nothing about it. */
export function refuseUnknownView({ session }: Context, path: string[]) {
  if (!knows(session, path.slice(-2).join('.').toLowerCase())) return;
  if (/^(sys|information_schema)$/i.test(path.at(-2))) unknown(`the view ${path.join('.')}`);
}
