import { listParked, TwinsyncError, verify } from 'twinsync';
import { enableCdc, enableChangeTracking } from '../support/databases.js';
import { setUp, written } from '../sync/harness.js';
import { addOwnRow, annotate, createTables, moveIn, readTable } from './application.js';
import type { Dice } from './dice.js';
import { differences, harmDone } from './faults.js';
import { expectedRecords, recordsOf } from './identity.js';
import { describeTable, keyIn, named } from './schema.js';
import { World } from './world.js';

const ROUNDS = 5;
const ENABLE = { cdc: enableCdc, changeTracking: enableChangeTracking };

/**
 * Plays one history until something is amiss. Gives the `faults` found, the `reasons` of a run that said why it was not
 * in step, and the `story` that led there.
 */
export async function play(dice: Dice, feed) {
  const world = new World(dice, feed);
  const { tables } = world;
  const ownTables = dice.chance(0.5) && createTables(tables, dice.pick(['ON UPDATE CASCADE', 'DEFERRABLE']));
  const { source, target, sync, options } = await setUp({ source: world.schema, target: ownTables, feed });
  // CDC applies a longer backlog in steps, between which the model would have to look.
  const rangeRows = feed === 'cdc' ? 1000 : 8;
  const tuning = { batchRows: dice.pick([1, 3, 1000]), rangeRows, pollIntervalMs: 20 };
  const steps = [];
  let round;

  const story = () =>
    [
      ...tables.map(describeTable),
      ownTables || 'twinsync made the tables.',
      `batchRows ${tuning.batchRows}`,
      ...steps.map((list, at) => `Round ${at + 1}: ${list.join(', ')}`),
      'Target keys before the last round, with their source keys:',
      ...tables.map(
        ({ name, synced }) =>
          `${name}: ${synced.map(({ key, record, mine }) => `${key} (${record?.cells.k0 ?? (mine ? 'own' : 'deleted')})`).join(', ')}`,
      ),
      'Its T-SQL:',
      ...round.source,
      'Its SQL in the target:',
      ...round.target,
    ].join('\n');

  const read = async (table) => {
    const columns = [...named('k', table.key), 'code', 'n', ...named('v', table.values)];
    const rows = await target.query(readTable(table, table.constant ? [...columns, 'origin'] : columns));
    return rows.map((row) => ({ ...row, key: keyIn(table, row.cells) }));
  };

  /** Undefined where the run says that it is in step. */
  const syncOrSayWhyNot = async () => {
    try {
      const result = await sync(world.twins, { tuning });
      if (result.outcome === 'synced') return undefined;
      const problems = result.twins.flatMap(({ twin, problem }) => (problem ? [{ twin, ...problem }] : []));
      return [...problems, ...result.failures, ...(await listParked(options())).rows];
    } catch (error) {
      if (!(error instanceof TwinsyncError)) throw error;
      return [{ code: error.code, message: error.message }];
    }
  };

  const playRound = async (isFirst) => {
    round = world.round(source.name);
    steps.push(round.steps);
    for (const script of round.source) await source.run(script);
    if (round.recreated.length > 0) await ENABLE[feed]?.(source, round.recreated);
    for (const script of round.target) await target.query(script);

    const reasons = await syncOrSayWhyNot();
    const faults = reasons?.length === 0 ? ['no reason: the run is not in step, and does not say why'] : [];
    if (isFirst && reasons) return { faults, reasons };
    if (isFirst) await target.query(`CREATE SEQUENCE note_number; ${tables.map(moveIn).join('')}`);
    for (const table of tables) {
      const [records, rows] = [expectedRecords(table, feed), await read(table)];
      const found = [
        ...harmDone(table, records, rows),
        ...(reasons ? [] : differences(table, records, rows)),
      ];
      faults.push(...found.map((fault) => `${fault} (${table.name})`));
    }
    return { faults, reasons };
  };

  const useApplication = async () => {
    const own = tables.filter(() => dice.chance(0.5)).map((table) => addOwnRow(table, steps.length));
    await target.query([...own, ...tables.map(annotate)].join('\n'));
    for (const table of tables) {
      const records = recordsOf(table).filter(({ live }) => live);
      const rows = await read(table);
      table.synced = rows.map((row) => ({ ...row, record: records.find(({ key }) => key === row.key) }));
    }
  };

  const finish = async () => {
    const again = await sync(world.twins, { tuning });
    // In a table that twinsync made, `verify` counts the application's rows as extra.
    if (!ownTables) await target.query(tables.map(({ name }) => `DELETE FROM ${name} WHERE mine;`).join(''));
    const { outcome, twins } = await verify(options(world.twins));
    const isIdle = again.outcome === 'synced' && Object.keys(written(again)).length === 0;
    return [
      ...(isIdle
        ? []
        : [`not idle: a further sync is ${again.outcome}, with ${JSON.stringify(written(again))}`]),
      ...(outcome === 'equal' ? [] : [`verify: ${outcome}, with ${JSON.stringify(twins)}`]),
    ];
  };

  try {
    for (let at = 0; at < ROUNDS; at++) {
      if (at > 0) await useApplication();
      const { faults, reasons } = await playRound(at === 0);
      if (faults.length > 0 || reasons) return { faults, reasons: reasons ?? [], story: story() };
    }
    return { faults: await finish(), reasons: [], story: story() };
  } catch (error) {
    throw new Error(`${error}\n${round ? story() : ''}`, { cause: error });
  }
}
