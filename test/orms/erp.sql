CREATE TABLE dbo.Customer (
  Id int PRIMARY KEY,
  Code char(8) NOT NULL UNIQUE,
  Name nvarchar(40) NOT NULL,
  CreditLimit decimal(19, 4)
);
CREATE TABLE dbo.Invoice (
  Id int PRIMARY KEY,
  Number varchar(10) NOT NULL UNIQUE,
  CustomerId int NOT NULL REFERENCES dbo.Customer (Id),
  IssuedAt datetime NOT NULL -- local time in Paris
);
CREATE TABLE dbo.InvoiceLine (
  Id int PRIMARY KEY,
  InvoiceId int NOT NULL REFERENCES dbo.Invoice (Id),
  Position int NOT NULL,
  Amount money NOT NULL,
  UNIQUE (InvoiceId, Position)
);
