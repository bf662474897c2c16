export * from './source-database.js';
export * from './source-feeds.js';
export * from './target-database.js';
export * from './logins.js';
