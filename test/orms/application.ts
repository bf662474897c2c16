import type { Target } from '../support/databases.js';

export interface NewCustomer {
  code: string;
  name: string;
  invoices: { number: string; issuedAt: Date; lines: { position: number; amount: string }[] }[];
}

/** A shop that reads and writes only through its ORM. */
export interface Application {
  /** As the application's own settings would have it. */
  url: string;
  /** With their invoices and those with their lines, in any order. */
  customers(): Promise<object[]>;
  create(customer: NewCustomer): Promise<unknown>;
  /** Edits a column that the source does not have. */
  promote(code: string): Promise<unknown>;
}

/** Lets the ORM create its tables. `project` is a folder for what it generates. */
export type OpenApplication = (target: Target, project: string) => Promise<Application>;
