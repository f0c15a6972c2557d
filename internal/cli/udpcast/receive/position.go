package receive

import "github.com/coherentcast/cfdp/internal/cli/udpcast"

// position is how far this machine has come in a series. Each run of the receiver stands for one part, whether it
// gets that or not, because callers go on to the next partition without reading its status.
type position struct {
	udpcast.Session
	// Unfinished is the file that the part was to go to, if it did not. The same command may then try again.
	Unfinished string `json:"unfinished,omitempty"`
}

// wanted returns the part of an announced session's series that a run with that --file stands for. If that is an earlier
// part, this machine has missed it; if a later one, it is to be waited for.
func (p position) wanted(announced udpcast.Session, file string) udpcast.Session {
	switch {
	case p.Series != announced.Series:
		return udpcast.Session{Series: announced.Series, Part: 1}
	case p.Unfinished != "" && p.Unfinished == file && p.Part == announced.Part:
		return p.Session
	}
	return udpcast.Session{Series: p.Series, Part: p.Part + 1}
}
