package receive

import "github.com/coherentcast/cfdp/internal/cli/udpcast"

// position is how far this machine has come in a series. Each run of the receiver stands for one part, whether it
// gets that or not, because callers go on to the next partition without reading its status.
type position struct {
	udpcast.Session
	// Unfinished is the file that the part was to go to, if it did not. The same command may then try again.
	Unfinished string `json:"unfinished,omitempty"`
	// Unstarted is set if the run ended before any data came. Only the script that ran it, Shell, goes on from there.
	Unstarted bool `json:"unstarted,omitempty"`
	Shell     int  `json:"shell,omitempty"`
}

// attempt is what tells a run that tries a part again from one that stands for the next.
type attempt struct {
	file string // the file or disk that it writes to, or empty for a pipe
	by   udpcast.Caller
}

// wanted returns the part of an announced session's series that a run stands for. If that is an earlier part, this
// machine has missed it; if a later one, it is to be waited for.
func (p position) wanted(announced udpcast.Session, a attempt) udpcast.Session {
	sameFile := p.Unfinished != "" && p.Unfinished == a.file
	switch {
	case p.Series != announced.Series:
		return udpcast.Session{Series: announced.Series, Part: 1}
	case sameFile && p.Part == announced.Part, p.Unstarted && (sameFile || a.by.Typed || !a.by.Is(p.Shell)):
		return p.Session
	}
	return udpcast.Session{Series: p.Series, Part: p.Part + 1}
}

// unstarted is where a run leaves the machine if no data of a session came.
func (a attempt) unstarted(s udpcast.Session) position {
	return position{Session: s, Unfinished: a.file, Unstarted: true, Shell: a.by.Shell}
}
