import { didYouMean } from '../common/nearest.js';
import { MODIFIERS } from './field.js';
import * as exported from './index.js';

/** The remedy for an error that JavaScript itself threw while it ran a mapping file, as for a misspelt `.nullable`. */
export function remedyFor(error: string): string {
  const [, missing] = /^(\w+) is not defined/.exec(error) ?? [];
  if (missing !== undefined) {
    return missing in exported
      ? `Import it: import { ${missing} } from 'twinsync';`
      : 'Import it, define it, or correct its spelling.';
  }
  const [, isOfT, name] = /(^t)?\.(\w+) is not a function/.exec(error) ?? [];
  // The engine writes a call in a chain as `t.text(...).nulable`.
  const isModifier = /^t\b.*\(\.\.\.\)\.\w+ is not/.test(error);
  if (name === undefined) return 'Correct the file.';
  if (isOfT) return nearestOrAll(name, 'fields', Object.keys(exported.t));
  return isModifier
    ? nearestOrAll(name, 'modifiers', MODIFIERS)
    : didYouMean(name, MODIFIERS, 'Correct the file.');
}

function nearestOrAll(wrong: string, what: string, valid: readonly string[]): string {
  return didYouMean(wrong, valid, `The ${what} are ${valid.toSorted().join(', ')}.`);
}
