-- The sender's state. The version is SQLite's user_version, set on the last line.
-- Times are Unix milliseconds.

-- One version of one file, under one ticket.
CREATE TABLE transfer (
    id            INTEGER PRIMARY KEY, -- the first 63 bits of the serial
    ticket        INTEGER NOT NULL,
    name          TEXT    NOT NULL,
    size          INTEGER NOT NULL,    -- FILSZ
    block_size    INTEGER NOT NULL,    -- BLKSZ
    stripe_blocks INTEGER NOT NULL,
    created       INTEGER NOT NULL,
    used          INTEGER NOT NULL DEFAULT 0, -- when a process last had it open
    job           INTEGER NOT NULL DEFAULT 0  -- 0 unless it was submitted; a carousel's job has one for each version
) STRICT;

CREATE INDEX transfer_by_ticket ON transfer (ticket, created);
CREATE INDEX transfer_by_job ON transfer (job);

-- The repair plan has two parts, both kept for each lane: an interface and a destination on it.
-- First, runs of stripes that somebody wants whole. Runs never touch or overlap.
CREATE TABLE wanted_run (
    transfer INTEGER NOT NULL,
    lane     TEXT    NOT NULL,
    first    INTEGER NOT NULL,
    beyond   INTEGER NOT NULL, -- the stripe after the last
    PRIMARY KEY (transfer, lane, first)
) STRICT, WITHOUT ROWID;

-- Second, stripes that somebody has in part.
CREATE TABLE wanted_stripe (
    transfer INTEGER NOT NULL,
    lane     TEXT    NOT NULL,
    stripe   INTEGER NOT NULL,
    need     INTEGER NOT NULL, -- the most that any one receiver lacks: so many fresh parity rows mend them all
    blocks0  INTEGER NOT NULL, -- the union of the blocks asked for; block n is bit n % 64 of column n / 64
    blocks1  INTEGER NOT NULL,
    blocks2  INTEGER NOT NULL,
    blocks3  INTEGER NOT NULL, -- its top bit says that the stripe is wanted in its packed shape
    PRIMARY KEY (transfer, lane, stripe)
) STRICT, WITHOUT ROWID;

-- How a transfer ended at one receiver.
CREATE TABLE receipt (
    transfer INTEGER NOT NULL,
    receiver INTEGER NOT NULL,
    host     TEXT    NOT NULL, -- as the receiver gave it
    address  TEXT    NOT NULL,
    outcome  TEXT    NOT NULL,
    detail   TEXT    NOT NULL,
    at       INTEGER NOT NULL,
    PRIMARY KEY (transfer, receiver)
) STRICT, WITHOUT ROWID;

CREATE INDEX receipt_by_time ON receipt (at);

-- A file that was submitted to the queue.
CREATE TABLE job (
    id     INTEGER PRIMARY KEY AUTOINCREMENT,
    origin TEXT    NOT NULL, -- random: it keeps the ticket the same after a restart, and up to any "." names the copy in the spool
    folder TEXT    NOT NULL, -- what was being served
    begun  INTEGER NOT NULL, -- whether any of it has been sent
    ended  INTEGER,          -- NULL while it is in the queue
    record TEXT    NOT NULL  -- the JSON of /api/v1/transfers/{id}, as it was on submission and then at the end
) STRICT;

-- What all the processes that share this file go by. It has at most one row.
CREATE TABLE setting (
    id     INTEGER PRIMARY KEY CHECK (id = 1),
    retain INTEGER NOT NULL -- milliseconds for which history is kept
) STRICT;

-- The CCSDS entities' state. IDs and sequence numbers are unsigned, and stored as the same 64 bits.
CREATE TABLE ccsds_sequence (
    local INTEGER PRIMARY KEY,
    next  INTEGER NOT NULL -- the wire takes its low octets
) STRICT;

CREATE TABLE ccsds_transaction (
    id       INTEGER PRIMARY KEY, -- the order of the queue
    local    INTEGER NOT NULL,
    source   INTEGER NOT NULL,
    sequence INTEGER NOT NULL,
    ended    INTEGER NOT NULL,    -- 0 or 1
    record   TEXT    NOT NULL,    -- JSON: its status and, until it ends, all that is needed to take it up
    UNIQUE (local, source, sequence)
) STRICT;

-- Whether a peer is within reach. With no row it is.
CREATE TABLE ccsds_opportunity (
    local    INTEGER NOT NULL,
    peer     INTEGER NOT NULL,
    can_send INTEGER NOT NULL,
    can_hear INTEGER NOT NULL,
    PRIMARY KEY (local, peer)
) STRICT, WITHOUT ROWID;

-- A file that has arrived, and that the gateway has not taken yet.
CREATE TABLE ccsds_arrival (
    id     INTEGER PRIMARY KEY,
    local  INTEGER NOT NULL,
    record TEXT    NOT NULL -- the JSON of its transaction
) STRICT;

PRAGMA user_version = 1;
