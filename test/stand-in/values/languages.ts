import { fail } from '../errors.js';

const LANGUAGES = [
  ['us_english', 'English', 'MDY', 7],
  ['Deutsch', 'German', 'DMY', 1],
  ['Français', 'French', 'DMY', 1],
  ['Svenska', 'Swedish', 'YMD', 1],
  ['British', 'British English', 'DMY', 1],
];

/** The options that SET LANGUAGE sets, by a language's name or alias. */
export function languageOptions(written: string) {
  const isNamed = (names) => names.slice(0, 2).some((name) => name.toUpperCase() === written.toUpperCase());
  const [LANGUAGE, , DATEFORMAT, DATEFIRST] =
    LANGUAGES.find(isNamed) ??
    fail(
      2740,
      `SET LANGUAGE failed because '${written}' is not an official language name or a language alias.`,
    );
  return { LANGUAGE, DATEFORMAT, DATEFIRST };
}
