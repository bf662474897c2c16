import { expect, test } from 'vitest';
import { didYouMean } from '../../src/common/nearest.js';

test.each([
  ['Invoce', 'Did you mean "Invoice"?'],
  ['customers', 'Did you mean "Customer"?'],
  ['Payroll', 'The choices are Invoice, Customer.'],
  ['id', 'The choices are Invoice, Customer.'],
])('a name is offered for %s only if it is alike', (wrong, offer) => {
  expect(didYouMean(wrong, ['Invoice', 'Customer'])).toBe(offer);
});
