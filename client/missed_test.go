package client

import (
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/receiver"
)

const ledgerOfVersion1 = `{"version":1,"runs":[{"run":"18446744073709551615","settled":[[1,4],[9,9]]}]}`

func TestTheLedgerIsStoredAsDocumented(t *testing.T) {
	records := []receiver.RunRecord{{Run: 1<<64 - 1, Settled: []blockmap.Range{{First: 1, End: 5}, blockmap.One(9)}}}
	path := filepath.Join(t.TempDir(), "new", "ledger")
	err := writeLedger(path, records)
	text, _ := os.ReadFile(path)
	if err != nil || string(text) != ledgerOfVersion1 || !reflect.DeepEqual(parseLedger(text), records) {
		t.Errorf("stored %s: %v", text, err)
	}
}

func FuzzParseLedger(f *testing.F) {
	f.Add([]byte(ledgerOfVersion1))
	f.Add([]byte(`{"version":1,"runs":[{"run":"1","settled":[[4,1],[4294967295,4294967295]]}]}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		for _, record := range parseLedger(text) {
			for _, places := range record.Settled {
				if places.First >= places.End {
					t.Errorf("read the places %v", places)
				}
			}
		}
	})
}
