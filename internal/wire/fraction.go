package wire

// Fraction is a share from 0 to 1 in steps of 1/65535.
type Fraction uint16

// FractionOf returns the Fraction nearest to share.
func FractionOf(share float64) Fraction {
	return Fraction(min(max(share, 0), 1)*65535 + 0.5)
}

// Float returns the share.
func (f Fraction) Float() float64 {
	return float64(f) / 65535
}
