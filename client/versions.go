package client

import (
	"fmt"
	"net/netip"
	"os"
	"time"

	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/disk/sink"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file keeps a listener from taking a push twice, and from putting an older version in place of a newer.

// openTaken gives a folder a log of its own. Listeners that take one push share one: a script that runs them
// in turn, for one partition after another, means each push for one of them.
func (l *listener) openTaken() {
	s, scope := l.session, "one push"
	if l.dir != "" {
		scope = names.Resolve(l.dir)
	}
	var err error
	l.taken, err = openTaken(receiverID(s.machine(), scope))
	if err != nil {
		l.warnCannotRemember(err)
	}
}

// warnCannotRemember may be called from any goroutine.
func (l *listener) warnCannotRemember(err error) {
	l.session.config.Logger.Warn("pushes cannot be remembered, so the next listener may take one again; "+
		"set XDG_STATE_HOME to a folder that can be written", "error", err)
}

// had reports whether an earlier process took a push that is not to be taken again, and as which receiver.
func (l *listener) had(t *wire.Ticket) (wire.ReceiverID, bool) {
	line, found := l.taken.find(t)
	switch {
	case !found || l.options.Again || t.Carousel:
		return 0, false
	case !l.session.link.codec.Traits().HasHashes() && time.Since(line.Done) > classicLife:
		return 0, false
	case l.options.Count == 0:
		// Such a listener is there to keep a folder filled.
		_, err := os.Lstat(line.Path)
		return line.Identity, err == nil
	}
	l.session.Warn(fmt.Errorf("this machine has had the push of %s already, so the next is waited for; "+
		"--again takes it once more", t.Name))
	return line.Identity, true
}

// version is a push that is being taken. After check, its methods are for the worker to call.
type version struct {
	listener *listener
	ticket   *wire.Ticket
	line     takenLine
	replaces bool // it takes the place of what has its name
	retry    bool // the last push of its name got its place, and was not finished
}

func (l *listener) versionOf(t *wire.Ticket, from netip.AddrPort, onExists sink.OnExists) *version {
	line := takenLineFor(time.Now(), t, from.Addr())
	line.Identity = l.session.Identity()
	if l.to.path != "" {
		line.Output = names.Resolve(l.to.path)
	}
	toPipe := l.dir == "" && l.to.path == ""
	return &version{listener: l, ticket: t, line: line, replaces: l.to.disk || onExists == sink.Replace && !toPipe}
}

// check refuses a push that is older than what is here.
func (v *version) check() error {
	l := v.listener
	if err := l.history.check(v.ticket); err != nil || !v.replaces || l.options.Again {
		return err
	}
	return l.taken.checkOrder(v.line)
}

// overtakenError says that a later version was put in place while this one was coming. The listener has lost nothing.
type overtakenError struct{ error }

// beforeNaming comes just before the content gets its name. It checks again, since a later push may have overtaken
// this one, and records the version, since the process may die at any moment after.
func (v *version) beforeNaming() error {
	l := v.listener
	if v.replaces || v.ticket.Carousel {
		if err := v.check(); err != nil {
			return overtakenError{err}
		}
	}
	if runsCommand := l.options.OnDelivery != nil; runsCommand || v.replaces || v.ticket.Carousel {
		v.retry = l.taken.unfinished(v.line)
		v.remember(runsCommand)
	}
	if err := l.history.add(v.ticket); err != nil {
		l.session.config.Logger.Warn(err.Error())
	}
	return nil
}

func (v *version) delivered(path string) {
	v.line.Done = time.Now().UTC()
	if v.listener.dir != "" {
		v.line.Path, _ = names.Absolute(path) // without it, the push is taken again
	}
	v.remember(false)
}

func (v *version) remember(durably bool) {
	l := v.listener
	err := l.taken.add(v.line)
	if err == nil && durably {
		err = l.taken.sync()
	}
	if err != nil {
		l.warned.Do(func() { l.warnCannotRemember(err) })
	}
}
