package loop

import "time"

const (
	period      = time.Minute
	maxSubjects = 20
)

// Throttle limits logging: in each minute it allows one line on each subject, for a few subjects.
// The zero value is ready.
type Throttle struct {
	since    time.Time
	subjects map[string]bool
}

// Allow reports whether a line on the subject may be written.
func (t *Throttle) Allow(now time.Time, subject string) bool {
	if now.Sub(t.since) > period {
		t.since, t.subjects = now, map[string]bool{}
	}
	if t.subjects[subject] || len(t.subjects) == maxSubjects {
		return false
	}
	t.subjects[subject] = true
	return true
}
