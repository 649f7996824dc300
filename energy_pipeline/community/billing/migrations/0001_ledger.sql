-- Amounts are in cents, and what a member owes is positive. Days are text, like 2024-03-01.

-- One row per invoice, credit note and correction.
create table documents (
    number text primary key,
    serial integer not null unique,         -- the year of issue and the position in it: see numbers.py
    member text not null,
    kind text not null,
    month text not null,                    -- with whose closing it was issued
    year integer not null,                  -- of what it bills
    settlement text not null references settlements,
    amends text references documents,
    issued_on text not null,
    net integer not null,
    fees integer not null,                  -- the part of net that is not for energy
    vat integer not null,
    content text not null                   -- JSON: see document.py
);
create index documents_by_month on documents (month);
create trigger documents_never_change before update on documents
begin select raise(abort, 'an issued document cannot be changed'); end;
create trigger documents_stay before delete on documents
begin select raise(abort, 'an issued document cannot be deleted'); end;

-- One row per document that has been printed, so that every copy is the same.
create table pdfs (
    number text primary key references documents,
    content blob not null
);

-- One row per member, thing that is charged, and month or year: the lines that stand invoiced for it.
create table charges (
    member text not null,
    item text not null,
    period text not null,
    lines text not null,                    -- JSON
    number text references documents,       -- the document that a correction amends; null without lines
    as_of text not null,                    -- the last closed month when it was last issued
    primary key (member, item, period)
);

-- One row per net payment: a member's documents of one day, with what was carried forward.
create table settlements (
    reference text primary key,
    member text not null,
    month text not null,
    amount integer not null,
    currency text not null,
    method text not null,                   -- see document.py
    due_on text not null
);

-- One row per file for the bank.
create table bank_files (
    id text primary key,                    -- its message id
    month text not null,
    name text not null,
    made_on text not null,
    due_on text not null,
    withdrawn integer not null default 0,
    content blob not null
);

-- One row per payment in such a file.
create table orders (
    file text not null references bank_files,
    settlement text not null references settlements,
    amount integer not null,
    primary key (file, settlement)
);

-- One row per entry of the bank's statements, and per payment entered by hand. Money in is positive.
create table entries (
    id integer primary key,
    booked_on text not null,
    amount integer not null,
    content text not null,                  -- JSON: see bank_entry.py
    state text not null,                    -- see matching.py
    proposal text,                          -- a member or a bank file
    reason text
);
create index entries_by_day on entries (booked_on, amount);

-- One row per amount that lessens what is open on a settlement.
create table postings (
    settlement text not null references settlements,
    amount integer not null,
    kind text not null,                     -- see accounts.py
    entry integer references entries,
    carried_to text references settlements
);

-- One row per mail that has been tried.
create table mails (
    key text primary key,                   -- what it is about
    member text not null,
    purpose text not null,
    state text not null,                    -- see outbox.py
    error text,
    tried_on text not null
);

create table notes (
    name text primary key,
    value text not null
);
