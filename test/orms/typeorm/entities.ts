import {
  Column,
  CreateDateColumn,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  Unique,
  UpdateDateColumn,
  VersionColumn,
  type Relation,
} from 'typeorm';

export enum Tier {
  Basic = 'basic',
  Gold = 'gold',
}

@Entity()
export class Customer {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ unique: true }) code!: string;
  @Column() name!: string;
  @Column('decimal', { nullable: true }) creditLimit!: string | null;
  @Column({ type: 'enum', enum: Tier, default: Tier.Basic }) tier!: Tier;
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
  @UpdateDateColumn({ type: 'timestamptz' }) updatedAt!: Date;
  @VersionColumn() version!: number;
  @OneToMany(() => Invoice, (invoice) => invoice.customer, { cascade: true }) invoices!: Invoice[];
}

@Entity()
export class Invoice {
  @PrimaryGeneratedColumn('uuid') id!: string;
  @Column({ unique: true }) number!: string;
  @Column('timestamptz') issuedAt!: Date;
  @ManyToOne(() => Customer, (customer) => customer.invoices, { nullable: false })
  customer!: Relation<Customer>;
  @OneToMany(() => InvoiceLine, (line) => line.invoice, { cascade: true }) lines!: InvoiceLine[];
}

@Entity()
@Unique(['invoice', 'position'])
export class InvoiceLine {
  @PrimaryGeneratedColumn() id!: number;
  @Column() position!: number;
  @Column('decimal', { precision: 19, scale: 4 }) amount!: string;
  @ManyToOne(() => Invoice, (invoice) => invoice.lines, { nullable: false }) invoice!: Relation<Invoice>;
}
