package nakagg_test

import (
	"database/sql"
	"fmt"
	"log"

	"github.com/coherentcast/cfdp"
	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/nakagg"
)

// Two latecomers ask for stripes that overlap, and the plan has each stripe once.
func ExampleAggregator_Merge() {
	db, err := sql.Open("sqlite3", ":memory:")
	check(err)
	defer db.Close()
	db.SetMaxOpenConns(1)
	_, err = db.Exec(cfdp.Schema())
	check(err)
	aggregator, err := nakagg.New(db)
	check(err)

	for _, asked := range []blockmap.Range{{First: 0, End: 30}, {First: 20, End: 50}} {
		plans, err := aggregator.Merge(&nakagg.Window{Changes: []nakagg.Change{
			{Key: nakagg.Key{Transfer: 1, Lane: "eth0"}, Runs: []blockmap.Range{asked}},
		}})
		check(err)
		fmt.Println(plans[0].Runs)
	}
	// Output:
	// [{0 30}]
	// [{0 50}]
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
