package broadcast_test

import (
	"fmt"

	"github.com/coherentcast/cfdp/broadcast"
)

// How much parity a gibibyte needs on a one-way link that loses 5% of its packets.
func ExampleOdds() {
	for _, parity := range []float64{0.10, 0.13, 0.20} {
		fmt.Printf("%.0f%% parity: %.3f\n", 100*parity, broadcast.Odds(1<<30, 1408, parity, 0.05, 1))
	}
	// Output:
	// 10% parity: 0.000
	// 13% parity: 0.952
	// 20% parity: 1.000
}
