import { sourceSupports } from '../support/databases.js';
import * as application from './application.js';
import type { Dice } from './dice.js';
import { recordsOf, seesDeletes, swapsCodes } from './identity.js';
import { childrenOf, createTable, foreignKeys, randomTables, twinsFor } from './schema.js';
import { Vendor } from './vendor.js';

const STEPS = [
  'insert',
  'insert',
  'insert',
  'update',
  'rekey',
  'respell',
  'recode',
  'swap',
  'delete',
  'replace',
];
const CALM_STEPS = ['insert', 'update', 'delete'];

/** What `HISTORY_WITHOUT` can leave out. */
export const KINDS = [
  ...['byCode', 'unique', 'sourceKey', 'foreignKey'],
  ...['rekey', 'respell', 'recode', 'swap', 'delete', 'replace', 'reload', 'restore'],
  ...['rename', 'constant', 'transform', 'truncate', ...Object.keys(application.MIGRATIONS)],
];

/** A random schema, and what befalls it between one sync and the next. */
export class World {
  readonly tables;
  private vendor: Vendor;
  private rounds = 0;
  private goBack;

  constructor(
    private dice: Dice,
    private feed,
  ) {
    this.tables = randomTables(dice);
    for (const table of this.tables) table.synced = [];
    this.vendor = new Vendor(this.tables, feed, dice);
  }

  get schema() {
    return [
      ...this.tables.map((table) => createTable(table, this.feed)),
      ...foreignKeys(this.tables).add,
    ].join('\n');
  }

  get twins() {
    return twinsFor(this.tables, this.feed);
  }

  /** Plays the vendor's everyday writes in the model, and gives their T-SQL. */
  writes() {
    this.beginRound();
    return this.withoutForeignKeys(this.steps(() => undefined));
  }

  /**
   * Plays a round in the model. Gives its steps in words, the scripts for the source `database` and for the target,
   * and the tables that were made again and so need their feed switched on.
   */
  round(database) {
    const { chance } = this.dice;
    const isFirst = this.rounds === 0;
    this.beginRound();
    const round = { steps: [], source: [], target: [], recreated: [] };
    const tell = (step) => round.steps.push(step);
    const disk = `DISK = '${database}.bak'`;

    const restores = this.goBack && chance(0.25, 'restore');
    if (restores) {
      tell('restore');
      this.goBack();
      for (const table of this.tables) table.round.broken = true;
      round.source.push(`USE master; ALTER DATABASE [${database}] SET SINGLE_USER WITH ROLLBACK IMMEDIATE;
        RESTORE DATABASE [${database}] FROM ${disk} WITH REPLACE; ALTER DATABASE [${database}] SET MULTI_USER
        GO\nUSE [${database}]`);
    } else if (!isFirst && sourceSupports.backup && chance(this.goBack ? 0.2 : 0.6, 'restore')) {
      tell('backup');
      this.goBack = this.vendor.remember();
      round.source.push(`BACKUP DATABASE [${database}] TO ${disk} WITH INIT`);
    }

    const reloads = [];
    for (const table of isFirst ? [] : this.tables) {
      if (chance(0.1, 'rename')) {
        table.twinName = `${table.name}_${this.rounds}`;
        tell(`rename ${table.name}`);
      }
      if (chance(0.12) && (seesDeletes(this.feed) || !restores)) this.editKey(table, round);
      if (chance(0.15, 'reload') && !table.round.calm) reloads.push(table);
      if (chance(0.2)) this.migrate(table, round);
    }
    const writes = [...reloads.map((table) => this.reload(table, round)), ...this.steps(tell)];
    round.source.push(this.withoutForeignKeys(writes));

    for (const table of this.tables) {
      if (table.unique !== 'immediate' || !swapsCodes(table, this.feed)) continue;
      table.unique = 'deferrable';
      round.target.push(application.makeDeferrable(table));
    }
    return round;
  }

  private beginRound() {
    this.rounds++;
    for (const table of this.tables)
      table.round = { before: recordsOf(table), deleted: new Set(), respelled: new Set() };
  }

  private steps(tell) {
    const { several, pick, choose } = this.dice;
    // A short round keeps a key change below the number that looks like a reload.
    const [least, most] =
      this.rounds === 1
        ? [30, 50]
        : pick([
            [4, 12],
            [25, 50],
          ]);
    return several(least, most, () => {
      const table = pick(this.tables);
      const kind = choose(
        table.round.calm ?? (this.rounds === 1 ? ['insert', ...STEPS, 'insert', 'insert'] : STEPS),
      );
      tell(`${kind} ${table.name}`);
      return `BEGIN TRAN; ${this.vendor.step(kind, table)} COMMIT;`;
    });
  }

  /** The vendor's steps pass through states that a declared key would refuse. Adding it again checks the last. */
  private withoutForeignKeys(writes) {
    const { add, drop } = foreignKeys(this.tables);
    return [...drop, ...writes, ...add].join('\n');
  }

  private reload(table, round) {
    // SQL Server refuses to truncate a table under CDC.
    const way = this.dice.pick(['delete', this.feed === 'cdc' ? 'delete' : 'truncate', 'recreate']);
    round.steps.push(`reload ${table.name} by ${way}`);
    if (way === 'recreate') round.recreated.push(`dbo.${table.name}`);
    table.round.broken ||= way === 'recreate' || (way === 'truncate' && this.feed === 'changeTracking');
    return this.vendor.reload(table, way);
  }

  private editKey(table, round) {
    const { chance, choose } = this.dice;
    const { type } = table.byCode ? table.code : table.key[0];
    // A reference stores one column, so a primary key that it points at cannot gain another.
    const canGrow = !table.constant && (table.surrogate || childrenOf(this.tables, table).length === 0);
    const canMap = !table.transform && /^int|char/.test(type);
    const edit = choose([...(canGrow ? ['constant'] : []), ...(canMap ? ['transform'] : [])]);
    if (!edit) return;
    table.round.edit = edit;
    // Without a feed that reports deletes, an edit cannot be told from other changes to the keys.
    if (!seesDeletes(this.feed) || (chance(0.5) && !table.round.broken)) table.round.calm = CALM_STEPS;
    if (edit === 'constant') {
      table.constant = true;
      round.target.push(application.addKeyColumn(table));
    } else if (type !== 'int') table.transform = 'suffix';
    else if (table.round.calm && !table.soft && !table.filtered && chance(0.5)) {
      table.transform = 'next';
      // A row that left would hand its key to its neighbour, and two rules would apply.
      table.round.calm = ['insert', 'update'];
    } else table.transform = 'far';
    round.steps.push(`edit the key of ${table.name}: ${edit}`);
  }

  private migrate(table, round) {
    const kind = this.dice.choose(['truncate', ...Object.keys(application.MIGRATIONS)]);
    if (!kind) return;
    round.steps.push(`${kind} the target ${table.name}`);
    if (kind !== 'truncate') return void round.target.push(application.MIGRATIONS[kind](table));
    const emptied = application.withDescendants(this.tables, table);
    for (const one of emptied) one.synced = [];
    round.target.push(application.truncate(emptied, this.dice.chance(0.5)));
  }
}
