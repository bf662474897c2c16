import { t, twin } from 'twinsync';
import { expect } from 'vitest';
import { scene, simple } from '../cases/scene.js';

export const AUTHOR = 'CREATE TABLE author (id serial PRIMARY KEY, code text UNIQUE, name varchar(5))';

export function libraryTwins(authorOptions = {}) {
  const Author = twin('author', {
    source: 'dbo.author',
    key: ['code'],
    fields: { code: t.text('code'), name: t.text('name') },
    ...authorOptions,
  });
  return [Author, simple('book', { title: t.text('title'), authorId: t.ref(() => Author, 'author') })];
}

/**
 * Synced authors and books in the application's tables. They are tracked where the source can, so a run reads nothing
 * again unless it has decided to. `books` gives each book's id with its author's code.
 */
export async function library({ foreignKey = 'REFERENCES author' } = {}) {
  const at = await scene({
    source: `CREATE TABLE author (code varchar(5) PRIMARY KEY, name varchar(5));
      CREATE TABLE book (id int PRIMARY KEY, title varchar(5), author varchar(5));
      INSERT author VALUES ('a', 'Ann'), ('b', 'Bob'); INSERT book VALUES (1, 'One', 'a'), (2, 'Two', 'b')`,
    target: `${AUTHOR}; CREATE TABLE book (id int PRIMARY KEY, title varchar(5), author_id int ${foreignKey})`,
    tracked: ['author', 'book'],
  });
  const twins = libraryTwins();
  expect((await at.sync(twins)).outcome).toBe('synced');
  const books = (authors = 'author') =>
    at.lines(`SELECT book.id, a.code FROM book LEFT JOIN ${authors} a ON a.id = author_id ORDER BY 1`);
  return { ...at, twins, books };
}
