package client

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/sink"
	"github.com/coherentcast/cfdp/internal/wire"
)

// listener decides which pushes Listen takes, and when it is done.
type listener struct {
	options ListenOptions
	session *session
	root    *os.Root

	self     []wire.Addressee
	carousel map[string]string // where the last version of each carousel file went
	taken    int
	ended    int
	failure  error
}

func (l *listener) compile() error {
	for key, pattern := range l.options.Match {
		if _, err := matches(pattern, ""); err != nil {
			return fmt.Errorf("the pattern %s=%s is malformed; close each [ with ]", key, pattern)
		}
	}
	return nil
}

// matches is path.Match, but with nothing special about "/": metadata is not a path.
func matches(pattern, text string) (bool, error) {
	return path.Match(strings.ReplaceAll(pattern, "/", "\x00"), strings.ReplaceAll(text, "/", "\x00"))
}

func (l *listener) run(ctx context.Context) error {
	s := l.session
	var addresses []string
	for _, i := range s.link.network.Interfaces {
		for _, prefix := range i.Prefixes {
			addresses = append(addresses, prefix.Addr().String())
		}
	}
	l.self = wire.Addressees(s.config.Name, addresses...)
	s.accept, s.ended = l.accept, l.end
	s.receiver.Listen()
	s.notify(Event{Kind: Ready})
	return s.run(ctx)
}

func (l *listener) wants(t *wire.Ticket) bool {
	if len(t.To) > 0 && !slices.ContainsFunc(t.To, func(a wire.Addressee) bool { return slices.Contains(l.self, a) }) {
		return false
	}
	for key, pattern := range l.options.Match {
		value, present := t.Meta[key]
		if key == "name" {
			value, present = t.Name, true
		}
		if fits, _ := matches(pattern, value); !fits || !present {
			return false
		}
	}
	return l.options.Count == 0 || l.taken < l.options.Count
}

func (l *listener) accept(t *wire.Ticket) (*sink.File, error) {
	if !l.wants(t) {
		return nil, nil
	}
	l.taken++
	if name, again := l.carousel[t.Name]; again && t.Carousel {
		return sink.NewFile(l.root, name, t, sink.Replace), nil
	}
	name, err := sink.LocalName(t.Name)
	if err != nil {
		return nil, err
	}
	return sink.NewFile(l.root, name, t, sink.OnExists(l.options.OnExists)), nil
}

func (l *listener) end(t *receiver.Transfer, file File, err error) {
	switch carousel := t.Ticket().Carousel; {
	case carousel && err == nil:
		l.carousel[file.Name] = t.Sink().(*sink.File).Name()
	case carousel && errors.Is(err, receiver.ErrSuperseded):
		l.taken-- // the new version counts in its place
		return
	case err != nil && l.failure == nil && !errors.Is(err, ErrSkipped):
		l.failure = fmt.Errorf("%s: %w", file.Name, l.session.advise(err))
	}
	if l.ended++; l.ended == l.options.Count {
		l.session.finish(l.failure)
	}
}
