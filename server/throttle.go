package server

import "time"

const (
	throttlePeriod = time.Minute
	throttleLines  = 20
)

// throttle keeps the log bounded: in each period it allows one line on a subject, and a few subjects.
type throttle struct {
	since    time.Time
	subjects map[string]bool
}

func (t *throttle) allow(now time.Time, subject string) bool {
	if now.Sub(t.since) > throttlePeriod {
		t.since, t.subjects = now, map[string]bool{}
	}
	if t.subjects[subject] || len(t.subjects) == throttleLines {
		return false
	}
	t.subjects[subject] = true
	return true
}
