package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/display"
	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/sink"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	defaultMaxSize  = 4 << 40
	defaultMaxFiles = 100_000
	keepFree        = 0.02
	// maxChunk is above the 255 jumbo blocks of any real sender, and bounds what one ticket can have us allocate.
	maxChunk = 4 << 20

	// Each chunk's hash is held in memory, and one notice of zeros can fill in all of them. So pushes with more than
	// fewChunks need chunks of minChunk, and share the room that one file of the largest size would take.
	fewChunks     = 1 << 14
	minChunk      = 8 << 10
	usualChunk    = 128 << 10
	minChunksRoom = 1 << 20
)

// listener decides which pushes Listen takes, and when it is done.
type listener struct {
	options ListenOptions
	session *session
	root    *os.Root // the folder, unless pushes go to one destination
	to      destination

	self      []wire.Addressee
	carousel  map[string]string // where the last version of each carousel file went
	history   *history          // nil unless pushes are signed
	delivered int
	taken     int
	ended     int
	failure   error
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
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	s := l.session
	var addresses []string
	for _, i := range s.link.network.Interfaces {
		for _, prefix := range i.Prefixes {
			addresses = append(addresses, prefix.Addr().String())
		}
	}
	l.self = wire.Addressees(s.config.Name, addresses...)
	s.accept, s.ended = func(t *wire.Ticket) (place, error) { return l.accept(ctx, t) }, l.end
	s.receiver.Warm()
	s.receiver.Listen(time.Now(), s.link.server.IsValid())
	if l.root != nil {
		go l.expireParts(ctx)
	}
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

func (l *listener) accept(ctx context.Context, t *wire.Ticket) (place, error) {
	if !l.wants(t) || l.root == nil && l.taken > l.ended {
		return nil, nil
	}
	// What is refused here is not one of the pushes to count, or any stranger could end a listener.
	name, err := sink.LocalName(t.Name)
	if err = cmp.Or(err, l.checkLimits(t), l.history.check(t)); err != nil {
		return nil, err
	}
	if l.awaitsAnotherVersion(t) || l.awaitsRoom(t) {
		return nil, nil
	}
	l.taken++
	var p place
	switch last, again := l.carousel[t.Name]; {
	case l.root == nil:
		p = l.to.place(t)
	case again && t.Carousel:
		p = onDisk(l.root, last, t, sink.Replace, l.bounds())
	default:
		p = onDisk(l.root, name, t, sink.OnExists(l.options.OnExists), l.bounds())
	}
	if l.options.OnDelivery != nil {
		p = &hooked{p, func(p place) error { return l.options.OnDelivery(ctx, l.session.announceDone(t.Number, p)) }}
	}
	return p, nil
}

func (l *listener) bounds() bounds {
	return bounds{keepFree, cmp.Or(l.options.MaxSize, defaultMaxSize)}
}

// awaitsAnotherVersion has signed pushes that replace the same file take turns. Otherwise an older one,
// played again slowly, could pass the history's check first and be put in place last.
func (l *listener) awaitsAnotherVersion(t *wire.Ticket) bool {
	return l.history != nil && slices.ContainsFunc(l.session.receiver.Transfers(), func(open *receiver.Transfer) bool {
		other := open.Ticket()
		return open.Sink() != nil && other.Name == t.Name && (l.options.OnExists == Replace || other.Carousel && t.Carousel)
	})
}

// chunksRoom is how many chunks the large pushes may have together.
func (l *listener) chunksRoom() int64 {
	return max(cmp.Or(l.options.MaxSize, defaultMaxSize)/usualChunk, minChunksRoom)
}

func (l *listener) awaitsRoom(t *wire.Ticket) bool {
	chunks := int64(t.Layout.Stripes())
	if chunks <= fewChunks || t.Open {
		return false
	}
	for _, open := range l.session.receiver.Transfers() {
		if n := open.Ticket().Layout.Stripes(); n > fewChunks && open.Sink() != nil && !open.Ticket().Open {
			chunks += int64(n)
		}
	}
	return chunks > l.chunksRoom()
}

func (l *listener) checkLimits(t *wire.Ticket) error {
	maxSize, maxFiles := cmp.Or(l.options.MaxSize, defaultMaxSize), cmp.Or(l.options.MaxFiles, defaultMaxFiles)
	_, replacing := l.carousel[t.Name]
	switch {
	case t.Layout.Size > maxSize && !t.Open:
		return fmt.Errorf("its %s are more than the %s that this listener takes; raise --max-size", display.Size(t.Layout.Size), display.Size(maxSize))
	case l.delivered+l.taken-l.ended >= maxFiles && (!replacing || !t.Carousel):
		return fmt.Errorf("this listener has taken its %d files; raise --max-files", maxFiles)
	case min(int64(t.Layout.ChunkSize()), t.Layout.Size) > maxChunk && !l.session.link.codec.Traits().Basic:
		return fmt.Errorf("its stripes have %d octets, and the limit is %d; send it with a smaller --block-size", t.Layout.ChunkSize(), maxChunk)
	case t.Layout.Stripes() > fewChunks && t.Layout.ChunkSize() < minChunk, int64(t.Layout.Stripes()) > l.chunksRoom() && !t.Open:
		return fmt.Errorf("its %d stripes of %d octets are too many; send it with a larger --block-size", t.Layout.Stripes(), t.Layout.ChunkSize())
	}
	return nil
}

func (l *listener) expireParts(ctx context.Context) {
	for hourly := time.Tick(time.Hour); ; sink.Expire(l.root, ".") {
		select {
		case <-hourly:
		case <-ctx.Done():
			return
		}
	}
}

func (l *listener) end(t *receiver.Transfer, file File, err error) {
	if _, replaced := l.carousel[file.Name]; err == nil && (!replaced || !t.Ticket().Carousel) {
		l.delivered++
	}
	if err == nil {
		if err := l.history.add(t.Ticket()); err != nil {
			l.session.Warn(err)
		}
	}
	switch carousel := t.Ticket().Carousel; {
	case t.Sink() == nil:
		return
	case carousel && err == nil && l.root != nil:
		// A file that was here already is not the carousel's to replace, though it is the same for now.
		if !file.UpToDate || l.options.OnExists == Replace {
			l.carousel[file.Name] = placeOf(t).(interface{ Name() string }).Name()
		}
	case carousel && errors.Is(err, receiver.ErrSuperseded) && !t.PassedOn(), errors.Is(err, receiver.ErrDisplaced):
		l.taken-- // the new version counts in its place
		return
	case err != nil && l.failure == nil && !errors.Is(err, ErrSkipped):
		l.failure = fmt.Errorf("%s: %w", file.Name, l.session.advise(err))
	}
	if l.ended++; l.ended == l.options.Count || l.root == nil && l.failure != nil {
		l.session.finish(l.failure)
	}
}
