import type { TableName } from '../common/values.js';

/** Tables that tools keep for themselves, on either side. */
const BOOKKEEPING = new RegExp(
  `^(${[
    'sysdiagrams|dtproperties|__RefactorLog|SchemaVersions', // Management Studio, SSDT, DbUp
    '__EFMigrations(History|Lock)|__MigrationHistory|EdmMetadata',
    '_prisma_migrations|__drizzle_migrations',
    'migrations|typeorm_metadata|query-result-cache',
    'django_(migrations|content_type|session|admin_log|site)|auth_(permission|group_permissions|user_user_permissions)',
    'schema_migrations|ar_internal_metadata|(active_storage|action_text|action_mailbox|solid_(queue|cache|cable))_\\w+',
    'flyway_schema_history|databasechangelog(lock)?|alembic_version|SequelizeMeta|mikro_orm_migrations',
    '(knex_migrations|kysely_migration)(_lock)?|spatial_ref_sys',
  ].join('|')})$`,
  'i',
);

export const isBookkeeping = ({ name }: TableName): boolean => BOOKKEEPING.test(name);
