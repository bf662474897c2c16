import { beforeAll, describe, expect, it } from 'vitest';
import { written } from '../cases/scene.js';
import { AUTHOR, library, libraryTwins } from './library.js';

// No foreign key guards the references, and the source never changes. Each test leaves the target in step for the next.
describe('while the source is idle', () => {
  const BOOKS = ['1|a', '2|b'];
  let at;
  beforeAll(async () => {
    at = await library({ foreignKey: '' });
  });

  it.each(['TRUNCATE book', 'DELETE FROM book'])('a table is filled again after %s', async (statement) => {
    await at.target.query(statement);
    expect(written(await at.sync(at.twins))).toEqual({ book: { inserted: 2 } });
    expect(await at.books()).toEqual(BOOKS);
  });

  it('a truncated table is filled again although the application has since added a row, which stays', async () => {
    await at.target.query(`TRUNCATE book; INSERT INTO book VALUES (9, 'Own', NULL)`);
    expect(written(await at.sync(at.twins))).toEqual({ book: { inserted: 2 } });
    expect(await at.books()).toEqual([...BOOKS, '9|∅']);
    await at.target.query('DELETE FROM book WHERE id = 9');
  });

  it("children follow to their parents' new ids when those are emptied", async () => {
    await at.target.query('DELETE FROM author');
    expect(written(await at.sync(at.twins))).toEqual({ author: { inserted: 2 }, book: { updated: 2 } });
    expect(await at.books()).toEqual(BOOKS);
  });

  it("children follow when their parents' table is made again, with each id on another row", async () => {
    await at.target.query(`ALTER TABLE author RENAME TO former; ${AUTHOR};
      INSERT INTO author SELECT id, translate(code, 'ab', 'ba') FROM former; DROP TABLE former`);
    expect(written(await at.sync(at.twins))).toEqual({ author: { updated: 2 }, book: { updated: 2 } });
    expect(await at.books()).toEqual(BOOKS);
  });

  it('children follow when their parent gets another target table, and the former one is left alone', async () => {
    await at.target.query(`${AUTHOR.replace('author', 'writer')}; ALTER SEQUENCE writer_id_seq RESTART 100`);
    const result = await at.sync(libraryTwins({ target: 'writer' }));
    expect(written(result)).toEqual({ author: { inserted: 2 }, book: { updated: 2 } });
    expect(await at.books('writer')).toEqual(BOOKS);
    expect(await at.table('author', 'code')).toEqual(['a', 'b']);
  });
});
