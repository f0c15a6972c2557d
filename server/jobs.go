package server

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/control/jobs"
	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/disk/tree"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/ticket"
)

// jobSender turns the queue's jobs into pushes.
type jobSender struct {
	server *Server
}

func (s jobSender) Check(job *jobs.Job) error {
	prepared, err := s.prepare(job)
	if err != nil {
		return err
	}
	job.Ticket, job.Size = prepared.file.Ticket().Number, prepared.file.Ticket().Layout.Size
	job.Parity, job.Odds = prepared.request.Options.Parity, prepared.odds
	return prepared.file.Close()
}

func (s jobSender) Start(job *jobs.Job) (jobs.Push, error) {
	prepared, err := s.prepare(job)
	if err != nil {
		return nil, err
	}
	earlier, err := sender.ReadProgress(s.server.state.db, prepared.file, job.Begun)
	if err != nil {
		prepared.file.Close()
		return nil, err
	}
	prepared.request.Job = &sender.Job{ID: job.ID, Submitted: job.Submitted, Earlier: earlier}
	// A restart must not make an old job the newest. But a served carousel has whatever version is there now.
	if job.Served == "" || !job.Options.Carousel {
		prepared.request.Job.Issued = job.Submitted
	}
	p, err := prepared.start(s.server)
	if err != nil {
		return nil, control.ErrSuspended
	}
	return jobPush{p}, nil
}

func (s jobSender) prepare(job *jobs.Job) (preparedPush, error) {
	options := jobOptions(job.Name, job.Options)
	if job.Served != "" {
		return s.server.preparePush(s.openServed, job.Served, options, job.Origin)
	}
	open := ticket.Filter(s.server.secrets.CheckCopy).OpenPush
	if job.FolderHead != 0 {
		open = func(path, name string, cut ticket.Cut, origin string) (*ticket.File, error) {
			if err := s.checkFolderCopy(path, job.FolderHead); err != nil {
				return nil, fmt.Errorf("cannot send %s: %w", name, err)
			}
			return ticket.OpenFolderCopy(path, name, job.FolderHead, cut, origin)
		}
	}
	prepared, err := s.server.preparePush(open, job.Spooled, options, job.Origin)
	if err != nil {
		return prepared, errors.New(strings.ReplaceAll(err.Error(), job.Spooled, job.Name))
	}
	return prepared, nil
}

// openServed goes through the catalogue at every turn, so that no link leads out of the folder.
func (s jobSender) openServed(served, name string, cut ticket.Cut, origin string) (*ticket.File, error) {
	file, err := (*ticket.File)(nil), names.Check(name)
	if s.server.lister == nil {
		err = ticket.ErrNoSuchName
	}
	if err == nil {
		file, err = s.server.lister.catalogue.Open(served, cut)
		if errors.Is(err, ticket.ErrFolder) {
			file, err = s.server.lister.catalogue.OpenFolder(served, cut)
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
func (s jobSender) checkFolderCopy(path string, head int64) error {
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
		if err := s.server.secrets.CheckPart(e.Path, io.NewSectionReader(file, e.Offset, e.Size)); err != nil {
			return fmt.Errorf("%s: %w; move it away", e.Path, err)
		}
	}
	return nil
}

// jobPush is a push as the queue follows it.
type jobPush struct {
	*Push
}

func (p jobPush) Done() <-chan struct{} {
	return p.done
}

func (p jobPush) Progress() (progress control.Progress) {
	p.engine.use(func(_ *sender.Engine, now time.Time) { progress = apiProgress(p.push.Status(now)) })
	return progress
}

func (p jobPush) Err() error {
	p.engine.awaitStored()
	switch {
	case p.result.Suspended:
		return control.ErrSuspended
	case errors.Is(p.err, ErrCancelled):
		return control.ErrCancelled
	}
	return p.failure(p.result.Elapsed / 2)
}
