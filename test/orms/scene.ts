import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { createProject, runCli } from '../support/cli.js';
import { createSource, createTarget } from '../support/databases.js';
import type { OpenApplication } from './application.js';

export const fixture = (path: string) => readFileSync(new URL(path, import.meta.url), 'utf8');

// The ids are those that the application's own rows have too. One amount has more digits than a double.
const ROWS = `
  INSERT dbo.Customer VALUES (1, 'ALDER', N'Alder & Søn', 123456789012345.6789), (2, 'BIRCH', N'Birch', NULL),
    (3, 'CEDAR', N'Cedar', 0.1);
  INSERT dbo.Invoice VALUES (1, 'I-1', 2, '2024-07-01T12:00:00'), (2, 'I-2', 1, '2024-01-01T00:30:00.123'),
    (3, 'I-3', 3, '2024-03-01T08:00:00');
  INSERT dbo.InvoiceLine VALUES (1, 1, 1, 19.99), (2, 1, 2, -0.0001), (3, 2, 1, 100), (4, 3, 1, 5)`;

/** The ERP with its rows, and an application with empty tables on a server in a third time zone. */
export async function openScene(openApplication: OpenApplication) {
  const [source, target] = await Promise.all([createSource(), createTarget()]);
  await source.run(fixture('erp.sql'));
  await source.run(ROWS);
  await target.query(`ALTER DATABASE ${target.name} SET timezone = 'Asia/Tokyo'`);
  const project = createProject();
  symlinkSync(
    fileURLToPath(new URL('../../node_modules', import.meta.url)),
    join(project.dir, 'node_modules'),
  );
  const application = await openApplication(target, project.dir);

  /** Runs a command that must end with this code, and gives all that it printed. */
  async function twinsync(line: string, exitCode = 0) {
    const env = { SOURCE_URL: source.url, TARGET_URL: application.url };
    const { code, stdout, stderr } = await runCli(line.split(' '), { cwd: project.dir, env });
    expect(code, `twinsync ${line}\n${stdout}${stderr}`).toBe(exitCode);
    return stdout + stderr;
  }
  return { source, target, project, application, twinsync };
}
