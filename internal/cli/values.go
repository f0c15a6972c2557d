package cli

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Rate is a flag value in bits a second: 100M, 1.5G, 5k, 40Mbit, 40mbps, or "auto", which is 0.
type Rate int64

// Set parses text. It refuses units that mean bytes, or might.
func (r *Rate) Set(text string) error {
	if text == "auto" {
		*r = 0
		return nil
	}
	number, suffix := cutNumber(text)
	prefix := strings.ToLower(suffix)
	if !strings.Contains(suffix, "B") || strings.Contains(prefix, "bit") {
		for _, bits := range []string{"bits/s", "bit/s", "bits", "bit", "bps", "b/s"} {
			if before, found := strings.CutSuffix(prefix, bits); found {
				prefix = before
				break
			}
		}
	}
	scale := prefixScale(prefix, 1000)
	switch {
	case number != nil && scale == 0 && strings.Contains(prefix, "b"):
		return fmt.Errorf("%q could mean bytes: give bits a second, such as 100M or 40Mbit (1 MB/s is 8M)", suffix)
	case number == nil || scale == 0:
		return errors.New("want bits a second, such as 100M, 1.5G or 40Mbit")
	}
	rate, err := scaled(number, scale)
	if err != nil {
		return err
	}
	if rate == 0 {
		return errors.New(`want at least 1 bit a second, or "auto"`)
	}
	*r = Rate(rate)
	return nil
}

// String returns text that Set reads back exactly.
func (r Rate) String() string {
	if r == 0 {
		return "auto"
	}
	return exactly(int64(r), unit{"G", 1e9}, unit{"M", 1e6}, unit{"k", 1e3})
}

// Percent is a flag value: 20% and 20 are both Percent(20). It may exceed 100.
type Percent float64

// Set parses text.
func (p *Percent) Set(text string) error {
	number, suffix := cutNumber(text)
	if number == nil || suffix != "" && suffix != "%" {
		return errors.New("want a percentage, such as 20% or 0.5%")
	}
	percent, _ := number.Float64()
	if math.IsInf(percent, 0) {
		return errTooLarge
	}
	*p = Percent(percent)
	return nil
}

// String returns text that Set reads back exactly.
func (p Percent) String() string { return strconv.FormatFloat(float64(p), 'f', -1, 64) + "%" }

// Fraction returns 0.2 for 20%.
func (p Percent) Fraction() float64 { return float64(p) / 100 }

// Size is a flag value in bytes. As for dd, 1K and 1KiB are 1,024 and 1KB is 1,000.
type Size int64

// Set parses text.
func (s *Size) Set(text string) error {
	number, suffix := cutNumber(text)
	prefix, base := strings.ToLower(suffix), int64(1024)
	if len(prefix) > 1 && (prefix[1:] == "i" || prefix[1:] == "ib") {
		prefix = prefix[:1]
	} else if before, found := strings.CutSuffix(prefix, "b"); found {
		prefix, base = before, 1000
	}
	scale := prefixScale(prefix, base)
	if number == nil || scale == 0 || scale == 1 && !number.IsInt() {
		return errors.New("want a number of bytes, such as 1408, 64MiB or 1G")
	}
	size, err := scaled(number, scale)
	if err != nil {
		return err
	}
	*s = Size(size)
	return nil
}

// String returns text that Set reads back exactly.
func (s Size) String() string {
	return exactly(int64(s), unit{"TiB", 1 << 40}, unit{"GiB", 1 << 30}, unit{"MiB", 1 << 20}, unit{"KiB", 1 << 10})
}

const day = 24 * time.Hour

// Duration is a flag value in Go's syntax, which may start with days (7d, 1d12h).
// A bare number is seconds. It is never negative.
type Duration time.Duration

// Set parses text.
func (d *Duration) Set(text string) error {
	malformed := errors.New("want a duration, such as 30s, 5m, 1h30m or 7d")
	number, suffix := cutNumber(text)
	if number == nil {
		return malformed
	}
	var leading int64
	var err error
	rest := strings.TrimSpace(text)
	if suffix == "" {
		leading, err = scaled(number, int64(time.Second))
		rest = ""
	} else if after, found := strings.CutPrefix(suffix, "d"); found {
		leading, err = scaled(number, int64(day))
		rest = after
	}
	if err != nil {
		return err
	}
	var trailing time.Duration
	if rest != "" {
		trailing, err = time.ParseDuration(rest)
		if err != nil || strings.ContainsAny(rest, "+-") {
			return malformed
		}
	}
	if leading > math.MaxInt64-int64(trailing) {
		return errTooLarge
	}
	*d = Duration(leading + int64(trailing))
	return nil
}

// String returns text that Set reads back exactly.
func (d Duration) String() string {
	if span := time.Duration(d); span == 0 || span%time.Second != 0 {
		return span.String()
	}
	return exactly(int64(d), unit{"d", int64(day)}, unit{"h", int64(time.Hour)}, unit{"m", int64(time.Minute)},
		unit{"s", int64(time.Second)})
}

// Pairs is the value of a flag that is given once for each KEY=VALUE. The zero value is ready for use.
type Pairs map[string]string

// Set adds one pair. The value may be empty, and may hold "=" and commas.
func (p *Pairs) Set(text string) error {
	key, value, found := strings.Cut(text, "=")
	if !found || key == "" {
		return errors.New("want KEY=VALUE")
	}
	if _, taken := (*p)[key]; taken {
		return fmt.Errorf("key %q is given twice: keep one", key)
	}
	if *p == nil {
		*p = Pairs{}
	}
	(*p)[key] = value
	return nil
}

// String lists the pairs by key.
func (p Pairs) String() string {
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(p)) {
		pairs = append(pairs, key+"="+p[key])
	}
	return strings.Join(pairs, " ")
}

// Serialize is what urfave/cli passes to Set once more for each alias of a flag. All the names
// share one value, so it returns something that Set refuses.
func (Pairs) Serialize() string { return "" }
