package server

import (
	"cmp"
	"errors"
	"time"

	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/control/api"
	"github.com/coherentcast/cfdp/internal/control/jobs"
	"github.com/coherentcast/cfdp/internal/disk/names"
)

// QueueConfig sets the queue up.
type QueueConfig struct {
	Socket     string // default the state file's name with ".sock"
	SpoolLimit int64  // the bytes that copies of submitted files may take together; default 64 GiB
	Optional   bool   // run without a queue if another server has the state file's
}

// queue is the jobs, with the API that takes them. The zero value is no queue.
type queue struct {
	jobs   *jobs.Queue
	api    *api.API
	socket *api.Socket
}

// openQueue must come before the first packet is read, or a stored job's receivers would be told that its ticket
// is closed.
func (s *Server) openQueue() (err error) {
	config, q := s.config.Queue, &s.queue
	if config == nil {
		return nil
	}
	about, keep := s.about(), time.Duration(0)
	about.SpoolLimit = config.SpoolLimit
	if s.config.HTTP != nil {
		keep = keepCopies
	}
	q.jobs, err = jobs.Open(jobs.Config{
		Sender: jobSender{s}, DB: s.state.db, State: s.config.State, About: about, Keep: keep, Logger: s.config.Logger,
	})
	if config.Optional && errors.Is(err, control.ErrNoQueue) {
		s.config.Logger.Warn(err.Error())
		return nil
	}
	if err != nil {
		return err
	}
	q.socket, err = api.OpenSocket(cmp.Or(config.Socket, control.SocketFor(s.config.State)))
	if err != nil {
		return err
	}
	q.api = api.ForQueue(s.monitor(), q.jobs)
	q.jobs.Resume()
	q.socket.Serve(q.api)
	return nil
}

func (q queue) close() {
	if q.socket != nil {
		q.socket.Close()
	}
	if q.jobs != nil {
		q.jobs.Close()
	}
}

func (s *Server) about() control.About {
	about := control.About{Wire: s.wires[0].Cut.Wire.Name, Entity: s.config.CCSDS}
	if s.lister != nil {
		about.Dir, _ = names.Absolute(s.config.Dir) // the catalogue has done so
	}
	return about
}
