package loop

import "time"

const (
	period   = time.Minute
	subjects = 20
)

// Throttle allows, in each minute, one line on a subject, and a few subjects. The zero value is ready.
type Throttle struct {
	since    time.Time
	subjects map[string]bool
}

// Allow reports whether a line on the subject may be written.
func (t *Throttle) Allow(now time.Time, subject string) bool {
	if now.Sub(t.since) > period {
		t.since, t.subjects = now, map[string]bool{}
	}
	if t.subjects[subject] || len(t.subjects) == subjects {
		return false
	}
	t.subjects[subject] = true
	return true
}
