package server

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/control/api"
	"github.com/coherentcast/cfdp/internal/control/jobs"
	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/disk/tree"
	"github.com/coherentcast/cfdp/ticket"
)

// This file lets the queue in internal/control drive the engine.

// QueueConfig sets the queue up.
type QueueConfig struct {
	Socket     string // default the state file's name with ".sock"
	SpoolLimit int64  // the bytes that copies of submitted files may take together; default 64 GiB
	Optional   bool   // run without a queue if another server has the state file's
}

// openQueue must come before the first packet is read, or a stored job's receivers would be told that its ticket is closed.
func (s *Server) openQueue() (err error) {
	config := s.config.Queue
	if config == nil {
		return nil
	}
	about, keep := s.about(), time.Duration(0)
	about.SpoolLimit = config.SpoolLimit
	if s.config.HTTP != nil {
		keep = keepCopies
	}
	s.queue, err = jobs.Open(jobs.Config{
		Sender: queueSender{s}, DB: s.db, State: s.config.State, About: about, Keep: keep, Logger: s.config.Logger,
	})
	if config.Optional && errors.Is(err, control.ErrNoQueue) {
		s.config.Logger.Warn(err.Error())
		return nil
	}
	if err != nil {
		return err
	}
	s.socket, err = api.OpenSocket(cmp.Or(config.Socket, control.SocketFor(s.config.State)))
	if err != nil {
		return err
	}
	s.api = api.ForQueue(queueSender{s}, s.queue)
	s.queue.Resume()
	s.socket.Serve(s.api)
	return nil
}

func (s *Server) about() control.About {
	about := control.About{Wire: s.engine.formats[0].cut.Wire.Name, Entity: s.config.CCSDS}
	if s.catalogue != nil {
		about.Dir, _ = names.Absolute(s.config.Dir) // the catalogue has done so
	}
	return about
}

type opener func(path, name string, cut ticket.Cut, origin string) (*ticket.File, error)

// openServed goes through the catalogue at every turn, so that no link leads out of the folder.
func (s *Server) openServed(served, name string, cut ticket.Cut, origin string) (*ticket.File, error) {
	file, err := (*ticket.File)(nil), names.Check(name)
	if s.catalogue == nil {
		err = ticket.ErrNoSuchName
	}
	if err == nil {
		file, err = s.catalogue.Open(served, cut)
		if errors.Is(err, ticket.ErrFolder) {
			file, err = s.catalogue.OpenFolder(served, cut)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot send %s from the served folder: %w", served, err)
	}
	t := file.Ticket()
	sum := sha256.Sum256(append(t.Serial[:], origin...))
	copy(t.Serial[:], sum[:])
	t.Name, t.Number, t.Push = name, binary.BigEndian.Uint32(sum[:]), true
	return file, nil
}

// checkFolderCopy refuses an uploaded folder that has a secret in it, since it is too late to leave that out.
func (s *Server) checkFolderCopy(path string, head int64) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	manifest, err := tree.ReadManifest(file, head, info.Size())
	if err != nil {
		return err
	}
	for _, e := range manifest.Entries {
		if err := s.secrets.CheckPart(e.Path, io.NewSectionReader(file, e.Offset, e.Size)); err != nil {
			return fmt.Errorf("%s: %w; move it away", e.Path, err)
		}
	}
	return nil
}

type queueSender struct{ *Server }

func (s queueSender) prepare(job *jobs.Job) (*Push, *ticket.File, error) {
	o := job.Options
	seconds := func(n float64) time.Duration { return time.Duration(n * float64(time.Second)) }
	options := PushOptions{
		Name: job.Name, Expect: o.Expect, Gather: seconds(o.Gather), Timeout: seconds(o.Timeout), Priority: o.Priority,
		Meta: o.Meta, To: o.To, Carousel: o.Carousel, Loss: o.Loss, OneWay: o.OneWay, Parity: o.Parity, Repeat: o.Repeat,
	}
	if job.Served != "" {
		options.open = s.openServed
		return s.preparePush(job.Served, options, job.Origin)
	}
	options.open = ticket.Filter(s.secrets.CheckCopy).OpenPush
	if job.FolderHead != 0 {
		options.open = func(path, name string, cut ticket.Cut, origin string) (*ticket.File, error) {
			if err := s.checkFolderCopy(path, job.FolderHead); err != nil {
				return nil, fmt.Errorf("cannot send %s: %w", name, err)
			}
			return ticket.OpenFolderCopy(path, name, job.FolderHead, cut, origin)
		}
	}
	p, file, err := s.preparePush(job.Spooled, options, job.Origin)
	if err != nil {
		return nil, nil, errors.New(strings.ReplaceAll(err.Error(), job.Spooled, job.Name))
	}
	return p, file, nil
}

func (s queueSender) Check(job *jobs.Job) error {
	p, file, err := s.prepare(job)
	if err != nil {
		return err
	}
	job.Ticket, job.Size = file.Ticket().Number, file.Ticket().Layout.Size
	job.Parity, job.Odds = p.Parity()
	return file.Close()
}

func (s queueSender) Start(job *jobs.Job) (jobs.Push, error) {
	p, file, err := s.prepare(job)
	if err != nil {
		return nil, err
	}
	p.state.durable, p.state.queueID = true, job.ID
	// A restart must not make an old job the newest. But a served carousel has whatever version is there now.
	if job.Served == "" || !job.Options.Carousel {
		p.state.issued = job.Submitted
	}
	p.state.earlier, err = storedProgress(s.db, file, job.Begun)
	if err != nil {
		file.Close()
		return nil, err
	}
	queued := &queuedPush{Push: p}
	done := p.state.done
	p.state.done = func(result Result, err error) {
		queued.suspended = s.closing
		done(result, err)
	}
	if s.startPush(p, file) != nil {
		return nil, control.ErrSuspended
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	p.state.job.began = job.Submitted // a restart does not renew the time-out
	return queued, nil
}

func (s queueSender) Pulls() []control.Progress {
	pulls := []control.Progress{}
	for _, status := range s.Transfers() {
		if !status.Pushed && status.Active {
			pulls = append(pulls, status.progress())
		}
	}
	return pulls
}

func (s queueSender) CancelPush(ticket uint32) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	j, now := s.engine.byTicket[ticket], time.Now()
	if j == nil || !j.status(now).Pushed {
		return false
	}
	s.engine.abort(now, j, ErrCancelled)
	s.wake.Ring()
	return true
}

func (s Status) progress() control.Progress {
	return control.Progress{
		Name: s.Name, Ticket: s.Ticket, Size: s.Size, Seconds: float64(s.Elapsed.Milliseconds()) / 1000,
		Passed: s.Passed, Sent: s.Sent, SentRepair: s.SentRepair, Receiving: s.Receiving, Delivered: s.Delivered, Failed: s.Failed,
	}
}

type queuedPush struct {
	*Push
	suspended bool
}

func (p *queuedPush) Done() <-chan struct{} { return p.done }

func (p *queuedPush) Progress() control.Progress {
	p.server.mu.Lock()
	defer p.server.mu.Unlock()
	return p.state.job.status(time.Now()).progress()
}

func (p *queuedPush) Err() error {
	p.server.awaitStored()
	switch {
	case p.suspended:
		return control.ErrSuspended
	case errors.Is(p.err, ErrCancelled):
		return control.ErrCancelled
	}
	return p.err
}
