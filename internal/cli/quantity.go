package cli

import (
	"errors"
	"math/big"
	"strconv"
	"strings"
)

var errTooLarge = errors.New("too large")

// unit is a suffix and what it multiplies by.
type unit struct {
	suffix string
	scale  int64
}

// cutNumber splits text after a leading decimal number, which is nil if there is none.
// Signs and exponents are not numbers here.
func cutNumber(text string) (number *big.Rat, rest string) {
	text = strings.TrimSpace(text)
	rest = strings.TrimLeft(text, "0123456789.")
	number, ok := new(big.Rat).SetString(text[:len(text)-len(rest)])
	if !ok {
		return nil, text
	}
	return number, strings.TrimSpace(rest)
}

// scaled multiplies exactly, and rounds down.
func scaled(number *big.Rat, scale int64) (int64, error) {
	product := new(big.Int).Mul(number.Num(), big.NewInt(scale))
	if !product.Quo(product, number.Denom()).IsInt64() {
		return 0, errTooLarge
	}
	return product.Int64(), nil
}

// exactly writes n in the first of the units that divides it.
func exactly(n int64, units ...unit) string {
	for _, u := range units {
		if n != 0 && n%u.scale == 0 {
			return strconv.FormatInt(n/u.scale, 10) + u.suffix
		}
	}
	return strconv.FormatInt(n, 10)
}

// prefixScale returns base for "k", its square for "m" and so on, or 0 for any other prefix.
func prefixScale(prefix string, base int64) int64 {
	scale := int64(1)
	for _, known := range []string{"", "k", "m", "g", "t", "p"} {
		if prefix == known {
			return scale
		}
		scale *= base
	}
	return 0
}
