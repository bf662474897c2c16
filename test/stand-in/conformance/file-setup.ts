import { sourceSupports } from '../../support/source-database.js';
import { guardServer } from './guard.js';

guardServer(process.env.CONFORMANCE_JOURNAL);
if (process.env.CONFORMANCE_CDC === 'off') sourceSupports.cdc = false;
