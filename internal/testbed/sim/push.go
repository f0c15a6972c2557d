package sim

import (
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/ticket"
)

// Push is a push, and how it ended.
type Push struct {
	sender.Result
	Err     error
	Ended   bool
	Running *sender.Push
	sim     *Sim
}

// Push pushes one of the files. It starts the server if that is down.
func (s *Sim) Push(name string, options sender.PushOptions) *Push {
	if s.Engine == nil {
		s.Start()
	}
	reopen := func() (*ticket.File, error) {
		file := s.Open(name, options)
		file.Ticket().Push = true
		return file, nil
	}
	return s.PushOpened(s.Open(name, options), sender.PushRequest{Options: options, Reopen: reopen})
}

// PushOpened is Push for a test that makes its own ticket or request.
func (s *Sim) PushOpened(file *ticket.File, request sender.PushRequest) *Push {
	p := &Push{sim: s}
	done := request.Done
	request.Done = func(result sender.Result, err error) {
		p.Result, p.Err, p.Ended = result, err, true
		if done != nil {
			done(result, err)
		}
	}
	file.Ticket().Push = true
	var err error
	p.Running, err = s.Engine.Push(s.Now(), file, request)
	if err != nil {
		s.T.Fatalf("%v", err)
	}
	s.Wake()
	return p
}

// Cancel ends the push as its user would.
func (p *Push) Cancel() {
	p.sim.Engine.Cancel(p.sim.Now(), p.Running, sender.ErrCancelled)
	p.sim.Wake()
}

// AwaitEnd runs until the push has ended.
func (s *Sim) AwaitEnd(p *Push, limit time.Duration) {
	s.T.Helper()
	if !s.Run(s.Elapsed()+limit, func() bool { return p.Ended }) {
		s.T.Fatalf("the push has not ended after %v", s.Elapsed())
	}
}

// Fetch starts the server, has every host get the file "f" by pull or by push, and returns the longest time taken.
func (s *Sim) Fetch(pull bool, options sender.PushOptions) time.Duration {
	s.T.Helper()
	s.Start()
	if pull {
		for _, h := range s.Hosts {
			h.Get("f")
		}
	} else {
		Listen(s.Hosts)
		s.Push("f", options)
	}
	return s.Await(s.Hosts, 1, 5*time.Minute)
}
