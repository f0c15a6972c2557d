package cli

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/cli/display"
)

const (
	rateSampleInterval = 250 * time.Millisecond
	// rateMemory is about how far back the rate looks: steady, yet quick to show a stall.
	rateMemory = 3 * time.Second

	maxLabelColumns = 40
	minBarColumns   = 8
	maxBarColumns   = 40
	// figuresColumns fits "100%  99.9 MiB  99.9 Mbit/s  59m59s left", so that bars keep their length.
	figuresColumns = 40
)

// meter is the progress of one transfer.
type meter struct {
	key, label  string
	done, total int64
	printedAt   time.Time

	sampledAt   time.Time
	sampledDone int64
	// Older samples count for less in these two.
	recentBytes, recentSeconds float64
}

// newMeter leaves what is already done, as in a resumed transfer, out of the rate.
func newMeter(key string, done int64, now time.Time) *meter {
	return &meter{key: key, printedAt: now, sampledAt: now, sampledDone: max(0, done)}
}

func (m *meter) update(label string, done, total int64, now time.Time) {
	m.label, m.done, m.total = label, max(0, done), total
	elapsed := now.Sub(m.sampledAt)
	if elapsed < rateSampleInterval {
		return
	}
	kept := math.Exp(-elapsed.Seconds() / rateMemory.Seconds())
	m.recentBytes = m.recentBytes*kept + float64(max(0, m.done-m.sampledDone))
	m.recentSeconds = m.recentSeconds*kept + elapsed.Seconds()
	m.sampledAt, m.sampledDone = now, m.done
}

func (m *meter) fraction() float64 {
	if m.done >= m.total {
		return 1
	}
	return float64(m.done) / float64(m.total)
}

// percent rounds down, so that 100 means done.
func (m *meter) percent() int { return int(m.fraction() * 100) }

// pace returns the rate and the time left, as far as they are known.
func (m *meter) pace() []string {
	if m.recentSeconds == 0 {
		return nil
	}
	bytesPerSecond := m.recentBytes / m.recentSeconds
	pace := []string{display.Rate(8 * bytesPerSecond)}
	if seconds := float64(m.total-m.done) / bytesPerSecond; m.done < m.total && seconds < (100*day).Seconds() {
		pace = append(pace, display.Duration(max(time.Second, time.Duration(seconds*float64(time.Second))))+" left")
	}
	return pace
}

func (m *meter) plainLine() string {
	amount := display.Size(m.done)
	if m.total >= 0 {
		amount = fmt.Sprintf("%d%% of %s", m.percent(), display.Size(m.total))
	}
	return display.Printable(m.label) + ": " + strings.Join(append([]string{amount}, m.pace()...), ", ")
}

// bar returns a line of at most that many columns. The gauge gives way first, then the label.
func (m *meter) bar(columns int) string {
	figures := strings.Join(append([]string{display.Size(m.done)}, m.pace()...), "  ")
	if m.total >= 0 {
		figures = fmt.Sprintf("%3d%%  %s", m.percent(), figures)
	}
	labelColumns := min(maxLabelColumns, max(columns/4, columns-figuresColumns-minBarColumns-4))
	line := fit(display.Printable(m.label), labelColumns)
	if room := min(maxBarColumns, columns-columnsOf(line)-figuresColumns-4); m.total >= 0 && room >= minBarColumns {
		filled := int(m.fraction() * float64(room))
		line += " [" + strings.Repeat("=", filled) + strings.Repeat(" ", room-filled) + "]"
	}
	return fit(line+" "+figures, columns)
}
