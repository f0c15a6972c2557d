package fec

import "math"

// Shortfall is the chance that a receiver which loses each packet with the given probability
// is left unable to decode a stripe, when the blocks and that many parity rows are sent once.
func Shortfall(blocks, rows int, loss float64) float64 {
	if loss <= 0 || loss >= 1 {
		return min(max(loss, 0), 1)
	}
	sent := blocks + rows
	lnFactorial := func(n int) float64 {
		v, _ := math.Lgamma(float64(n + 1))
		return v
	}
	// Summed from the tail's own terms: one minus the rest would round the small odds away.
	lost := rows + 1
	term := math.Exp(lnFactorial(sent) - lnFactorial(lost) - lnFactorial(sent-lost) +
		float64(lost)*math.Log(loss) + float64(sent-lost)*math.Log1p(-loss))
	if term < 1e-300 && float64(lost) < loss*float64(sent) {
		return 1 // the tail starts so far below the mean that its first term underflows
	}
	sum := 0.0
	for ; lost <= sent; lost++ {
		sum += term
		term *= float64(sent-lost) / float64(lost+1) * loss / (1 - loss)
	}
	return min(sum, 1)
}

// RowsFor returns the fewest parity rows that bring Shortfall down to risk, or limit if that is not enough.
func RowsFor(blocks int, loss, risk float64, limit int) int {
	rows := 0
	for rows < limit && Shortfall(blocks, rows, loss) > risk {
		rows++
	}
	return rows
}
