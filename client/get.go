package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/disk/sink"
	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/wire"
)

// Get fetches a file or a folder into dest, which may be a disk. If dest is empty or ends in a slash, it goes there
// under the last part of its name, as a file does into any folder. What is there already is replaced, once the new
// is verified, and only what differs from it is sent.
func Get(ctx context.Context, config Config, name, dest string) (File, error) {
	return GetInto(ctx, config, name, dest, Replace)
}

// GetInto is Get with a choice of what happens if the name is taken. Skip then gives ErrSkipped.
func GetInto(ctx context.Context, config Config, name, dest string, onExists OnExists) (File, error) {
	name = cleanName(name)
	return get(ctx, config, name, func(s *session) (destination, error) {
		base := func(*wire.Ticket) string { return path.Base(name) }
		return toPath(ctx, dest, pathOptions{name: base, onExists: sink.OnExists(onExists), keepsAll: s.keepsAll})
	})
}

// GetTo fetches a file, and writes it to w in order and in bounded memory. Each part is verified before it is written.
// After an error, w may have had the first part of the file.
func GetTo(ctx context.Context, config Config, name string, w io.Writer) (File, error) {
	return get(ctx, config, cleanName(name), func(s *session) (destination, error) {
		return toWriter(ctx, w, s.keepsAll), nil
	})
}

func cleanName(name string) string {
	return strings.TrimSuffix(strings.TrimPrefix(filepath.ToSlash(name), "./"), "/")
}

func get(ctx context.Context, config Config, name string, open func(*session) (destination, error)) (File, error) {
	if err := names.Check(name); err != nil {
		return File{}, err
	}
	s, err := openSession(config, getting, false)
	if err != nil {
		return File{}, err
	}
	defer s.close()
	to, err := open(s)
	if err != nil {
		return File{}, err
	}
	defer to.close()
	s.destination = to.path
	s.receiver.LimitMemory(to.memory)

	var got File
	s.accept = func(t *wire.Ticket, _ netip.AddrPort) (*hookedPlace, error) {
		if slices.ContainsFunc(s.receiver.Transfers(), (*receiver.Transfer).PassedOn) {
			return nil, receiver.ErrSuperseded
		}
		place, err := to.place(t)
		if err != nil {
			return nil, err
		}
		return &hookedPlace{Place: place, ticket: t}, nil
	}
	s.ended = func(t *receiver.Transfer, file File, err error) {
		// A new version takes the old one's place, unless some of that has gone down a pipe, or none will come.
		got = file
		if !errors.Is(err, receiver.ErrSuperseded) || t.PassedOn() || t.Ticket().Push {
			s.finish(err)
		}
	}
	s.ask(name, func(_ []receiver.Offer, err error) { s.finish(err) })
	if err := s.run(ctx); err != nil {
		err = s.advise(err)
		if got.Kept && ctx.Err() == nil {
			err = fmt.Errorf("%w; what has come is kept for the next try", err)
		}
		return got, fmt.Errorf("%s: %w", name, err)
	}
	return got, nil
}

// Entry is a file that a server offers.
type Entry struct {
	Name     string
	Size     int64
	Modified time.Time
	Server   netip.AddrPort
}

// List returns what the servers offer, in order of name.
func List(ctx context.Context, config Config) ([]Entry, error) {
	s, err := openSession(config, listing, false)
	if err != nil {
		return nil, err
	}
	defer s.close()
	var entries []Entry
	s.ask("", func(offers []receiver.Offer, err error) {
		for _, o := range offers {
			entries = append(entries, Entry{o.Name, o.Size, o.Modified, o.Server})
		}
		s.finish(err)
	})
	if err := s.run(ctx); err != nil {
		return nil, s.advise(err)
	}
	slices.SortStableFunc(entries, func(a, b Entry) int { return strings.Compare(a.Name, b.Name) })
	return entries, nil
}
