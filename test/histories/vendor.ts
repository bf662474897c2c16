import type { Dice } from './dice.js';
import { childrenOf, createTable, holdsCode, referenceTypes } from './schema.js';

/** Source keys and codes stay below this. Those above are the application's. */
export const VENDOR_NUMBERS = 80;

/**
 * The software that writes the source. Each step changes the model's records and gives the T-SQL that does the same.
 * It notes in `table.round` what a feed could see of it: `deleted` and `respelled` source keys.
 */
export class Vendor {
  private clock = 0;

  constructor(
    private tables,
    private feed,
    private dice: Dice,
  ) {}

  step(kind, table) {
    const row = this.dice.pick(table.rows);
    return row && kind !== 'insert' ? this[kind](table, row) : this.insert(table);
  }

  insert(table, given = {}) {
    const row = { id: this.free(table, 'id'), code: this.free(table, 'code'), ...this.fill(table), ...given };
    table.rows.push(row);
    return this.insertSql(table, [row]);
  }

  update(table, row) {
    return this.change(table, row, this.fill(table));
  }

  respell(table, row) {
    if (this.dice.chance(0.5)) return this.change(table, row, { codeUp: !row.codeUp });
    table.round.respelled.add(row.id);
    return this.change(table, row, { up: !row.up });
  }

  recode(table, row) {
    return this.change(table, row, { code: this.free(table, 'code') }) + this.follow(table, [row], holdsCode);
  }

  rekey(table, row) {
    table.round.deleted.add(row.id);
    const sql = this.change(table, row, { id: this.free(table, 'id') });
    return sql + this.follow(table, [row], (child) => !holdsCode(child));
  }

  swap(table, row) {
    const [other, code] = [this.dice.pick(table.rows), row.code];
    const sql = this.change(table, row, { code: other.code }) + this.change(table, other, { code });
    return sql + this.follow(table, [row, other], holdsCode);
  }

  delete(table, row) {
    table.rows.splice(table.rows.indexOf(row), 1);
    table.round.deleted.add(row.id);
    return `DELETE dbo.${table.name} WHERE ${this.where(table, row)};${this.follow(table, [row])}`;
  }

  /** Another record takes the source key or the code of one that goes. */
  replace(table, row) {
    const kept = this.dice.pick([{ id: row.id }, { code: row.code }]);
    return this.delete(table, row) + this.insert(table, kept);
  }

  /** Empties the table by `delete`, `truncate` or `recreate`, and loads most of its records under other source keys. */
  reload(table, way) {
    const old = table.rows;
    for (const { id } of old) table.round.deleted.add(id);
    table.rows = [];
    for (const row of old.filter(() => this.dice.chance(0.8))) table.rows.push(row);
    // New records get codes that no dropped one had, or they would be that record.
    const codes = this.numbers(old.map(({ code }) => code));
    table.rows.push(...this.dice.several(1, 3, (_, at) => ({ code: codes[at], ...this.fill(table) })));
    // From 0 again, as an identity column counts, so that most keys now name another record.
    const first = this.dice.pick([0, 0, 20]);
    table.rows = this.dice.shuffle(table.rows);
    table.rows.forEach((row, at) => (row.id = first + at));
    const name = `dbo.${table.name}`;
    const empty = {
      delete: `DELETE ${name};`,
      truncate: `TRUNCATE TABLE ${name};`,
      recreate: `DROP TABLE ${name};\nGO\n${createTable(table, this.feed)}\nGO\n`,
    }[way];
    if (table.parent === table) for (const row of table.rows) row.parent = this.living(table, row.parent);
    return empty + this.insertSql(table, table.rows) + this.follow(table, old, (child) => child !== table);
  }

  /** Gives a function that puts the model's records back as they are now. */
  remember() {
    const saved = structuredClone(this.tables.map(({ rows }) => rows));
    return () => structuredClone(saved).forEach((rows, at) => (this.tables[at].rows = rows));
  }

  private numbers(taken) {
    return Array.from({ length: VENDOR_NUMBERS }, (_, n) => n).filter((n) => !taken.includes(n));
  }

  /** One of the lowest, so that keys are often used again. A calm table uses none again within a round. */
  private free(table, property) {
    const rows = [...table.rows, ...(table.round.calm ? table.round.before : [])];
    return this.dice.pick(this.numbers(rows.map((row) => row[property])).slice(0, 6));
  }

  private fill({ values, parent }) {
    const { below, chance, pick } = this.dice;
    return {
      n: below(10_000),
      values: values.map(() => (chance(0.25) ? null : below(50))),
      parent: chance(0.15) ? undefined : pick(parent?.rows ?? []),
    };
  }

  private living(table, row) {
    return !row || table.rows.includes(row) ? row : this.dice.pick(table.rows);
  }

  /** Rewrites the children of these records. Those of one that has gone get another parent. */
  private follow(table, parents, isAffected = (_child) => true) {
    return childrenOf(this.tables, table)
      .filter(isAffected)
      .flatMap((child) =>
        child.rows
          .filter(({ parent }) => parents.includes(parent))
          .map((row) => this.change(child, row, { parent: this.living(table, row.parent) })),
      )
      .join('');
  }

  private cells(table, row) {
    const literals = (prefix, types, literal) =>
      types.map(({ value }, at) => [`${prefix}${at}`, literal(value, at) ?? 'NULL']);
    const held = row.parent?.[holdsCode(table) ? 'code' : 'id'];
    return Object.fromEntries([
      ...literals('k', table.key, (value) => value(row.id, row.up)[0]),
      ['code', table.code.value(row.code, row.codeUp)[0]],
      ['n', row.n],
      ...literals('v', table.values, (value, at) =>
        row.values[at] === null ? null : value(row.values[at])[0],
      ),
      // A child may spell its parent's key in the other case.
      ...literals('p', referenceTypes(table), (value) => row.parent && value(held, row.n % 2 === 0)[0]),
      ...(this.feed === 'cursor' ? [['rv', ++this.clock]] : []),
    ]);
  }

  private insertSql(table, rows) {
    const all = rows.map((row) => this.cells(table, row));
    const values = all.map((cells) => `(${Object.values(cells).join()})`);
    return `INSERT dbo.${table.name} (${Object.keys(all[0]).join()}) VALUES ${values.join()};`;
  }

  private where({ key }, row) {
    return key.map(({ value }, at) => `k${at} = ${value(row.id, row.up)[0]}`).join(' AND ');
  }

  private change(table, row, changes) {
    const where = this.where(table, row);
    const setsKey = 'id' in changes || 'up' in changes;
    const cells = Object.entries(this.cells(table, Object.assign(row, changes)));
    // A feed may report any write to the key as a delete and an insert.
    const set = cells.filter(([column]) => setsKey || !column.startsWith('k'));
    return `UPDATE dbo.${table.name} SET ${set.map((cell) => cell.join(' = ')).join()} WHERE ${where};`;
  }
}
