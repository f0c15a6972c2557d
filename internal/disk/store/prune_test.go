package store

import (
	"testing"
	"time"
)

func TestPruneKeepsWhatIsRecentOrQueued(t *testing.T) {
	db, err := Open(Memory)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	now := time.UnixMilli(1e12)
	// Transfer 1 is old, 2 is old but queued, 3 is open in some process, and 4 is abandoned with a recent receipt.
	_, err = db.Exec(`INSERT INTO job VALUES (1, '', '', 1, 5, '{}'), (2, '', '', 1, NULL, '{}');
		INSERT INTO transfer SELECT column1, 0, '', 0, 0, 0, 0, 0, column1 FROM (VALUES (1), (2), (3), (4));
		INSERT INTO wanted_run SELECT id, '', 0, 1 FROM transfer;
		INSERT INTO receipt SELECT id, 0, '', '', '', '',
			iif(id = 4, 1e12 - 1000, 1e12 - 2 * 3600000) FROM transfer`)
	if err != nil {
		t.Fatal(err)
	}
	for _, err := range []error{SetRetention(db, time.Hour), Touch(db, now, []int64{3}), Prune(t.Context(), db, now)} {
		if err != nil {
			t.Fatal(err)
		}
	}
	for column, want := range map[string]string{
		"id FROM job": "2", "id FROM transfer": "2,3,4", "transfer FROM wanted_run": "2,3",
		"transfer FROM receipt": "2,4",
	} {
		var got string
		query := `WITH kept(n) AS (SELECT ` + column + `) SELECT group_concat(n ORDER BY n) FROM kept`
		if err := db.QueryRow(query).Scan(&got); got != want {
			t.Errorf("%s: kept %s, want %s (%v)", column, got, want, err)
		}
	}
}
