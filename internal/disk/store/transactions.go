package store

import (
	"context"
	"database/sql"
)

// InTransaction runs work in a transaction, which it commits unless work fails.
func InTransaction(db *sql.DB, work func(*sql.Tx) error) error {
	tx, err := db.Begin()
	if err != nil {
		return err
	}
	return commit(tx, work)
}

// Durably is InTransaction for work that must outlive a power cut.
func Durably(db *sql.DB, work func(*sql.Tx) error) error {
	ctx := context.Background()
	conn, err := db.Conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	if _, err := conn.ExecContext(ctx, `PRAGMA synchronous = FULL`); err != nil {
		return err
	}
	defer conn.ExecContext(ctx, `PRAGMA synchronous = NORMAL`) //nolint:errcheck // staying at FULL is only slower
	tx, err := conn.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	return commit(tx, work)
}

func commit(tx *sql.Tx, work func(*sql.Tx) error) error {
	if err := work(tx); err != nil {
		_ = tx.Rollback() // the first error says more
		return err
	}
	return tx.Commit()
}

// EachRow calls scan for every row that a query returned, and closes the rows.
func EachRow(rows *sql.Rows, queryErr error, scan func(*sql.Rows) error) error {
	if queryErr != nil {
		return queryErr
	}
	defer rows.Close()
	for rows.Next() {
		if err := scan(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}
