// Package display turns numbers, and text from the network, into text for people.
package display

import (
	"fmt"
	"math"
	"time"
)

// Size rounds a number of bytes for people: "512 B", "1.50 MiB".
func Size(bytes int64) string {
	return rounded(float64(bytes), 1024, "B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB")
}

// Rate rounds bits a second for people: "94.3 Mbit/s".
func Rate(bitsPerSecond float64) string {
	return rounded(bitsPerSecond, 1000, "bit/s", "kbit/s", "Mbit/s", "Gbit/s", "Tbit/s")
}

// rounded gives three digits in the smallest unit that needs no more.
func rounded(value, base float64, units ...string) string {
	step := 0
	for ; math.Abs(value) >= 999.5 && step < len(units)-1; step++ {
		value /= base
	}
	decimals := 2
	switch size := math.Abs(value); {
	case step == 0 || size >= 99.95:
		decimals = 0
	case size >= 9.995:
		decimals = 1
	}
	return fmt.Sprintf("%.*f %s", decimals, value, units[step])
}

// Duration rounds a duration for people: "250ms", "3.2s", "42s", "5m07s", "2h05m", "3d04h".
func Duration(d time.Duration) string {
	if d < 0 {
		return "-" + Duration(-max(d, -math.MaxInt64))
	}
	seconds := d.Round(time.Second) / time.Second
	minutes := d.Round(time.Minute) / time.Minute
	hours := d.Round(time.Hour) / time.Hour
	switch {
	case d.Round(time.Millisecond) < time.Second:
		return d.Round(time.Millisecond).String()
	case d.Round(time.Second/10) < 10*time.Second:
		return fmt.Sprintf("%.1fs", d.Seconds())
	case seconds < 60:
		return fmt.Sprintf("%ds", seconds)
	case seconds < 60*60:
		return fmt.Sprintf("%dm%02ds", seconds/60, seconds%60)
	case minutes < 24*60:
		return fmt.Sprintf("%dh%02dm", minutes/60, minutes%60)
	default:
		return fmt.Sprintf("%dd%02dh", hours/24, hours%24)
	}
}
