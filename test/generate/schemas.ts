import { sourceSupports } from '../support/databases.js';

const AUDIT = 'Created_At datetime NULL, Created_By varchar(20) NULL';

export const SHOP = `
CREATE SCHEMA Sales
GO
CREATE TABLE Country (Id int PRIMARY KEY, Iso_Code char(2) NOT NULL UNIQUE, ${AUDIT});
CREATE TABLE Company (Code varchar(4) PRIMARY KEY, Country_Code char(2) NULL REFERENCES Country (Iso_Code), ${AUDIT});
CREATE TABLE Department (Id int PRIMARY KEY, Head_Id int NULL);
CREATE TABLE Employee (Id int PRIMARY KEY, Boss_Id int NULL REFERENCES Employee (Id),
  Department_Id int NOT NULL REFERENCES Department (Id), ${AUDIT});
ALTER TABLE Department ADD CONSTRAINT fk_head FOREIGN KEY (Head_Id) REFERENCES Employee (Id);
CREATE TABLE Badge (Employee_Id int PRIMARY KEY REFERENCES Employee (Id), Label char(6) NOT NULL);
CREATE TABLE Item (Company varchar(4) NOT NULL REFERENCES Company (Code), Sku int NOT NULL, PRIMARY KEY (Company, Sku));
CREATE TABLE Sales.Invoice (Company varchar(4) NOT NULL, Number int NOT NULL, PRIMARY KEY (Company, Number));
CREATE TABLE Sales.[Invoice Line] (Company varchar(4) NOT NULL, Number int NOT NULL, Line int NOT NULL, Sku int NULL,
  PRIMARY KEY (Company, Number, Line),
  FOREIGN KEY (Company, Number) REFERENCES Sales.Invoice (Company, Number),
  FOREIGN KEY (Company, Sku) REFERENCES Item (Company, Sku));
CREATE TABLE Payment (Id int PRIMARY KEY, Payer varchar(4) NOT NULL, Paid int NOT NULL,
  FOREIGN KEY (Payer, Paid) REFERENCES Sales.Invoice (Company, Number));
CREATE TABLE Event_Log (Employee_Id int NULL REFERENCES Employee (Id), Message nvarchar(20) NULL);
CREATE TABLE Tag (Name varchar(10) NOT NULL UNIQUE);
CREATE TABLE Selfish (Id int PRIMARY KEY REFERENCES Selfish (Id));
GO
CREATE VIEW Bosses AS SELECT Id FROM Employee WHERE Boss_Id IS NULL
GO
INSERT Country (Id, Iso_Code) VALUES (7, 'FR');
INSERT Company VALUES ('acme', 'FR', '2024-01-31T08:15:30', 'ann'), ('bolt', NULL, NULL, NULL);
INSERT Department VALUES (1, NULL);
INSERT Employee (Id, Boss_Id, Department_Id) VALUES (2, NULL, 1);
INSERT Employee (Id, Boss_Id, Department_Id) VALUES (1, 2, 1);
UPDATE Department SET Head_Id = 2;
INSERT Badge VALUES (1, 'blue');
INSERT Item VALUES ('acme', 10);
INSERT Sales.Invoice VALUES ('acme', 100);
INSERT Sales.[Invoice Line] VALUES ('acme', 100, 1, 10), ('acme', 100, 2, NULL);
INSERT Payment VALUES (1, 'acme', 100);
INSERT Event_Log VALUES (1, 'in'), (1, 'in');
INSERT Tag VALUES ('new');
`;

const LONG = 'quantity_reserved_for_outbound_shipments_at_the_regional_warehouse';

/** Source column and target column. */
export const AWKWARD_COLUMNS = [
  ["it's", 'it_s'],
  ['say "hi" \\', 'say_hi'],
  ['*/ `${x}`', 'x'],
  ['two\nlines', 'two_lines'],
  ['class', 'class'],
  ['select', 'select'],
  ['数量', '数量'],
  ['Größe m²', 'größe_m²'],
  ['2024', '2024'],
  ['1st Name', '1st_name'],
  ['__proto__', 'proto'],
  ['constructor', 'constructor'],
  ['%', 'column'],
  ['Unit Price', 'unit_price'],
  ['Unit_Price', 'unit_price_3'],
  ['unit_price_2', 'unit_price_2'],
  ['xmin', 'xmin_2'],
  [`${LONG}_east`, 'quantity_reserved_for_outbound_the_regional_warehouse_east'],
  [`${LONG}_west`, 'quantity_reserved_for_outbound_the_regional_warehouse_west'],
  ['Ж'.repeat(40), 'ж'.repeat(31)],
  ['a]b', 'a_b'],
];

/** Source table and target table. */
export const AWKWARD_TABLES = [
  ["O'Brien */ x", 'o_brien_x'],
  ['line\nbreak', 'line_break'],
  ['a.b', 'a_b'],
  ['../up', 'up'],
  ['default', 'default'],
  ['Object', 'object'],
  ['twin', 'twin'],
  ['mixins', 'mixins'],
  ['CON', 'con'],
  ['2020 Sales', '2020_sales'],
  ['__proto__', 'proto'],
  ['倉庫', '倉庫'],
  ['Order Line', 'order_line'],
  ['Order_Line', 'order_line_2'],
  ['orderline', 'orderline'],
  [`${LONG}_history`, 'quantity_reserved_for_outbound_the_regional_warehouse_history'],
];

const bracketed = (name) => `[${name.replaceAll(']', ']]')}]`;

// Each table refers to the one before it, so that every name is also imported and quoted in a foreign key.
export const AWKWARD = [
  `CREATE TABLE Wide (id int PRIMARY KEY, ${AWKWARD_COLUMNS.map(([name]) => `${bracketed(name)} int`).join(', ')})`,
  `INSERT Wide VALUES (0, ${AWKWARD_COLUMNS.map((_, index) => index).join(', ')})`,
  ...AWKWARD_TABLES.flatMap(([name], index) => [
    `CREATE TABLE ${bracketed(name)} (id int PRIMARY KEY,
       previous int REFERENCES ${bracketed(AWKWARD_TABLES[index - 1]?.[0] ?? 'Wide')} (id))`,
    `INSERT ${bracketed(name)} VALUES (${index + 1}, ${index})`,
  ]),
].join('\nGO\n');

/** Source type, source value, and the target's value as text. */
export const TYPES = [
  ['bit', '1', 'true'],
  ['tinyint', '255', '255'],
  ['smallint', '-32768', '-32768'],
  ['int', '2147483647', '2147483647'],
  ['bigint', '9223372036854775807', '9223372036854775807'],
  ['decimal(38,10)', '1234567890123456789012345678.0123456789', '1234567890123456789012345678.0123456789'],
  ['money', '922337203685477.5807', '922337203685477.5807'],
  ['smallmoney', '-0.5', '-0.5000'],
  ['real', '1.5', '1.5'],
  ['float', '0.1', '0.1'],
  ['date', "'0001-01-01'", '0001-01-01'],
  ['time(6)', "'08:15:30.765432'", '08:15:30.765432'],
  ['smalldatetime', "'2024-01-31T08:15:00'", '2024-01-31 08:15:00'],
  ['datetime', "'2024-01-31T08:15:30.123'", '2024-01-31 08:15:30.123'],
  ['datetime2(6)', "'2024-01-31T08:15:30.123456'", '2024-01-31 08:15:30.123456'],
  ['datetimeoffset(3)', "'2024-01-31T08:15:30.123+05:45'", '2024-01-31 02:30:30.123+00'],
  ['char(4)', "' a'", ' a'],
  ['varchar(max)', "'é '", 'é '],
  ['nchar(2)', "N'数'", '数'],
  ['nvarchar(4)', "N'😀'", '😀'],
  ['text', "'t'", 't'],
  ['ntext', "N'n'", 'n'],
  ['binary(2)', '0x01', '\\x0100'],
  ['varbinary(max)', '0x00FF', '\\x00ff'],
  ['image', '0x02', '\\x02'],
  ['uniqueidentifier', "'6F9619FF-8B86-D011-B42D-00C04FC964FF'", '6f9619ff-8b86-d011-b42d-00c04fc964ff'],
  ['xml', "'<a>1</a>'", '<a>1</a>'],
  ['sql_variant', 'CAST(5 AS int)', '5'],
  ...(sourceSupports.hierarchyid ? [['hierarchyid', "'/2/5/'", '/2/5/']] : []),
];

export const EVERY_TYPE = `
CREATE TABLE Sample (id int PRIMARY KEY, ${TYPES.map(([type], index) => `c${index} ${type} NULL`).join(', ')});
INSERT Sample VALUES (1, ${TYPES.map(([, value]) => value).join(', ')});`;

export const ERP = `
CREATE TABLE Customer (Customer_Code varchar(8) PRIMARY KEY, Customer_Name nvarchar(40) NOT NULL, Fax varchar(20) NULL,
  Currency_Code char(3) NULL, Since datetime NULL);
CREATE TABLE Category (Id int PRIMARY KEY, Slug varchar(10) NOT NULL UNIQUE);
CREATE TABLE Invoice (Number int PRIMARY KEY, Bill_To_Code varchar(8) NOT NULL REFERENCES Customer (Customer_Code),
  Ship_To_Code varchar(8) NULL REFERENCES Customer (Customer_Code));
CREATE TABLE Invoice_Line (Invoice_No int NOT NULL, Line int NOT NULL, Amount money NOT NULL, PRIMARY KEY (Invoice_No, Line));
CREATE TABLE Visit (Id int PRIMARY KEY, Customer_Code varchar(8) NOT NULL REFERENCES Customer (Customer_Code));
CREATE TABLE Memo (Ref int PRIMARY KEY, Body varchar(10) NULL);
INSERT Customer VALUES ('C1', 'One', NULL, 'EUR', NULL), ('C2', 'Two', NULL, NULL, NULL);
INSERT Category VALUES (1, 'tools');
INSERT Invoice VALUES (100, 'C1', 'C2');
INSERT Invoice_Line VALUES (100, 1, 9.5);
INSERT Visit VALUES (1, 'C2');
INSERT Memo VALUES (1, 'theirs');`;

const ID = 'id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY';

export const APPLICATION = `
CREATE SCHEMA crm;
CREATE TABLE currencies (${ID}, code text NOT NULL UNIQUE);
CREATE TABLE crm.customers (${ID}, code text NOT NULL UNIQUE, name text NOT NULL, nickname text,
  currency_id bigint REFERENCES currencies, since timestamptz);
CREATE TABLE categories (${ID}, slug text NOT NULL UNIQUE);
CREATE TABLE invoices (${ID}, number int NOT NULL UNIQUE,
  ship_to_id bigint REFERENCES crm.customers, bill_to_id bigint NOT NULL REFERENCES crm.customers);
CREATE TABLE "InvoiceLines" (${ID}, "invoiceId" bigint NOT NULL REFERENCES invoices, line int NOT NULL,
  amount numeric NOT NULL, UNIQUE ("invoiceId", line));
CREATE TABLE memos (${ID}, body text, author text NOT NULL);
INSERT INTO currencies (code) VALUES ('USD'), ('EUR');
INSERT INTO crm.customers (code, name, nickname) VALUES ('OWN', 'Own', 'mine');
INSERT INTO categories (slug) VALUES ('own');
INSERT INTO memos (body, author) VALUES ('mine', 'me');`;
