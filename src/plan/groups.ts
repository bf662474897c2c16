import { TwinsyncError } from '../common/errors.js';
import type { Tables, Use } from './tables.js';
import type { Finding, Group } from './types.js';

export interface Grouping {
  /** Parents come first. A cycle starts, if possible, with a twin whose references may be NULL for a moment. */
  readonly members: readonly string[];
  readonly parents: ReadonlyMap<string, readonly string[]>;
}

interface Edge {
  readonly child: string;
  readonly parent: string;
  readonly optional: boolean;
}

function edgesFrom(tables: Tables, { twin, table, fields, output }: Use): Edge[] {
  const writers = (of: Use['table']): Use[] =>
    tables.usersOf(of).filter((use) => use.output?.owns === 'rows');
  const to = (parents: readonly Use[], optional: boolean): Edge[] =>
    parents.map((parent) => ({ child: twin.name, parent: parent.twin.name, optional }));
  if (!output) return [];
  const existing = tables.existing(table);
  const isNullable = (name: string): boolean =>
    existing?.columns.find((c) => c.name === name)?.nullable ?? true;
  return [
    ...fields.flatMap((field) => {
      if (field.is !== 'ref') return [];
      const { parent } = field;
      if ('table' in parent) return to(writers(tables.place(parent.table)), field.nullable);
      return { child: twin.name, parent: parent.twin, optional: field.nullable };
    }),
    ...(existing?.foreignKeys ?? []).flatMap((key) => to(writers(key.parent), key.columns.every(isNullable))),
    // Twins that share a table may write the same keys, so they go into one group and run under the same locks.
    ...to(writers(table).slice(0, output.owns === 'rows' ? 1 : undefined), output.owns === 'rows'),
  ];
}

/** Joins twins by references, foreign keys and shared tables. */
export function groupTwins(tables: Tables): Grouping[] {
  const names = [...new Set(tables.uses.map(({ twin }) => twin.name))].sort();
  const groupOf = new Map(names.map((name) => [name, [name]]));
  const edges = new Map(names.map((name): [string, Edge[]] => [name, []]));
  for (const edge of tables.uses.flatMap((use) => edgesFrom(tables, use))) {
    const [a, b] = [groupOf.get(edge.child), groupOf.get(edge.parent)];
    if (!a || !b || edge.child === edge.parent) continue;
    edges.get(edge.child)?.push(edge);
    if (a === b) continue;
    const [large, small] = a.length >= b.length ? [a, b] : [b, a];
    large.push(...small);
    for (const name of small) groupOf.set(name, large);
  }
  return [...new Set(groupOf.values())].map((members) => inOrder(members.toSorted(), edges));
}

function inOrder(names: readonly string[], edges: ReadonlyMap<string, readonly Edge[]>): Grouping {
  const parents = new Map<string, string[]>();
  const unmet = (name: string): Edge[] =>
    (edges.get(name) ?? []).filter(({ parent }) => !parents.has(parent));
  for (let left = names; left.length > 0; left = left.filter((name) => !parents.has(name))) {
    const ready = left.filter((name) => unmet(name).length === 0);
    const next = ready.length > 0 ? ready : breakCycle(left, unmet);
    for (const name of next) {
      parents.set(
        name,
        (edges.get(name) ?? []).map(({ parent }) => parent).filter((parent) => parents.has(parent)),
      );
    }
  }
  return { members: [...parents.keys()], parents };
}

/** Follows parents until a twin repeats, and picks one from that cycle, preferably one with only optional parents. */
function breakCycle(left: readonly string[], unmet: (name: string) => Edge[]): string[] {
  const path: string[] = [];
  let name = left[0] ?? '';
  for (; !path.includes(name); name = unmet(name)[0]?.parent ?? '') path.push(name);
  const cycle = path.slice(path.indexOf(name));
  return [cycle.find((member) => unmet(member).every(({ optional }) => optional)) ?? name];
}

export function heldUpBy(twin: string): TwinsyncError {
  return new TwinsyncError('HELD_UP', `It cannot run without ${twin}, which has stopped.`, `Mend ${twin}.`);
}

/** Removes from a group the twins that have findings, and the twins that cannot run without them. */
export function withFindings(group: Group, more: readonly Finding[]): Group {
  const findings = [...group.findings, ...more.filter(({ twin }) => group.members.includes(twin))];
  const stopped = new Set(findings.map(({ twin }) => twin));
  const twins = group.twins.filter(({ name }) => !stopped.has(name));
  const heldUp = twins.flatMap(({ name, needs }) =>
    needs
      .filter((other) => stopped.has(other))
      .slice(0, 1)
      .map((other) => ({ twin: name, error: heldUpBy(other) })),
  );
  const smaller = { ...group, twins, findings };
  return heldUp.length > 0 ? withFindings(smaller, heldUp) : smaller;
}
