package send

import (
	"cmp"
	"time"
)

// oneWayLead is how long a one-way session is announced at least, since no receiver can say that it is ready.
const oneWayLead = 500 * time.Millisecond

// startRule is the flags that say when a session starts.
type startRule struct {
	minReceivers     int
	minWait, maxWait time.Duration
	announcements    int
	announcementGap  time.Duration
}

// wait is how a session's wait stands.
type wait struct {
	oneWay     bool
	receivers  int
	sinceOpen  time.Duration
	sinceFirst time.Duration // since a receiver first came
	key        bool          // one was pressed here
	inputEnded bool          // so none will be
}

// counts reports whether the rule goes by receivers.
func (r startRule) counts() bool {
	return r.minReceivers > 0 || r.minWait > 0 || r.maxWait > 0
}

func (r startRule) due(w wait) bool {
	// udpcast counts the announcements after its first.
	timed := r.announcements > 0 &&
		w.sinceOpen/cmp.Or(r.announcementGap, time.Second) > time.Duration(r.announcements)
	// Input that has ended stands for a key only where nothing else would ever start the session.
	key := w.key || w.inputEnded && r.announcements == 0 && (w.oneWay || !r.counts())
	switch {
	case w.oneWay:
		return (timed || key) && w.sinceOpen >= oneWayLead
	case timed:
		return true
	case w.receivers == 0:
		return false
	case key, r.maxWait > 0 && w.sinceFirst >= r.maxWait:
		return true
	}
	return r.counts() && w.receivers >= r.minReceivers && w.sinceFirst >= r.minWait
}
