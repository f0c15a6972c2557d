package fec

import (
	"math"
	"math/big"
	"testing"
)

// exactShortfall sums the binomial tail in integers, for a loss in thousandths.
func exactShortfall(blocks, rows, loss int64) float64 {
	power := func(base, n int64) *big.Int { return new(big.Int).Exp(big.NewInt(base), big.NewInt(n), nil) }
	sent, sum := blocks+rows, new(big.Int)
	for lost := rows + 1; lost <= sent; lost++ {
		term := new(big.Int).Binomial(sent, lost)
		sum.Add(sum, term.Mul(term, power(loss, lost)).Mul(term, power(1000-loss, sent-lost)))
	}
	odds, _ := new(big.Rat).SetFrac(sum, power(1000, sent)).Float64()
	return odds
}

func TestShortfallIsTheBinomialTail(t *testing.T) {
	for _, c := range [][2]int64{{1, 0}, {1, 3}, {10, 2}, {128, 0}, {128, 13}, {128, 128}, {255, 1}} {
		for _, loss := range []int64{0, 1, 50, 500, 900, 950, 999, 1000} {
			got, want := Shortfall(int(c[0]), int(c[1]), float64(loss)/1000), exactShortfall(c[0], c[1], loss)
			if !(math.Abs(got-want) <= 1e-9*want+1e-300) {
				t.Errorf("blocks and rows %v, loss %d/1000: %g, want %g", c, loss, got, want)
			}
		}
	}
}

func TestRowsForIsTheFewestThatSuffice(t *testing.T) {
	rows := int64(RowsFor(128, 0.05, 0.001, 128))
	if exactShortfall(128, rows, 50) > 0.001 || exactShortfall(128, rows-1, 50) <= 0.001 {
		t.Errorf("%d rows", rows)
	}
	if rows := RowsFor(128, 0.999, 0.1, 64); rows != 64 {
		t.Errorf("%d rows at a hopeless loss, want the limit", rows)
	}
}
