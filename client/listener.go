package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/disk/sink"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	defaultMaxSize  = 4 << 40
	defaultMaxFiles = 100_000
	keepFree        = 0.02
	// maxChunk is above the 255 jumbo blocks of any real sender, and bounds what one ticket can have us allocate.
	maxChunk = 4 << 20

	// Each chunk's hash is kept in memory, and one notice of zeros can fill in all of them. So pushes with more than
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
	dir     string // the folder, unless pushes go to one destination
	to      destination

	self      []wire.Addressee
	carousel  map[string]carouselCopy // by the name that it is sent under
	history   *history                // nil unless pushes are signed
	taken     *takenLog
	warned    sync.Once // that taken cannot be written
	delivered int
	begun     int
	ended     int
	failure   error
}

func (l *listener) checkPatterns() error {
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
	l.noteAddresses()
	s.readdressed = l.noteAddresses
	for _, i := range s.link.network.Interfaces {
		if s.config.Interface != "" && !i.Addressed() && !l.options.Silent {
			s.Warn(fmt.Errorf("%s is down or has no address, so nothing is sent from it until that changes", i.Name))
		}
	}
	s.wants, s.had, s.ended = l.wants, l.had, l.end
	s.accept = func(t *wire.Ticket, from netip.AddrPort) (*hookedPlace, error) { return l.accept(ctx, t, from) }
	s.Identity() // now, so that no first packet waits for it
	s.receiver.Warm()
	s.receiver.Listen(loop.Now(), s.link.server.IsValid())
	if l.dir != "" {
		go l.expireParts(ctx)
	}
	s.notify(Event{Kind: Ready})
	return s.run(ctx)
}

// noteAddresses works out by which names a push may be addressed to us.
func (l *listener) noteAddresses() {
	var addresses []string
	for _, i := range l.session.link.addressed() {
		for _, prefix := range i.Prefixes {
			addresses = append(addresses, prefix.Addr().String())
		}
	}
	l.self = wire.Addressees(l.session.config.Name, addresses...)
}

func (l *listener) wants(t *wire.Ticket) bool {
	return (l.options.Count == 0 || l.begun < l.options.Count) && l.isForUs(t)
}

func (l *listener) isForUs(t *wire.Ticket) bool {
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
	return true
}

// accept returns neither a place nor an error for a push that must wait.
func (l *listener) accept(ctx context.Context, t *wire.Ticket, from netip.AddrPort) (*hookedPlace, error) {
	if l.dir == "" && l.begun > l.ended {
		return nil, nil
	}
	// What is refused here is not one of the pushes to count, or any stranger could end a listener.
	name, err := sink.LocalName(t.Name)
	if err != nil {
		return nil, err
	}
	onExists, last := sink.OnExists(l.options.OnExists), carouselCopy{}
	follows := t.Carousel && l.dir != "" && onExists != sink.Replace
	if follows && l.carousel[t.Name].name != "" {
		onExists, last = sink.Replace, l.carousel[t.Name]
	}
	v := l.versionOf(t, from, onExists)
	if err := cmp.Or(l.checkLimits(t), v.check()); err != nil || l.awaitsRoom(t) {
		return nil, err
	}
	h := &hookedPlace{ticket: t, before: v.beforeNaming, announces: l.options.OnDelivery != nil}
	if l.dir != "" {
		h.Place = onDisk(l.dir, cmp.Or(last.name, name), t, onExists, l.diskLimits())
	} else {
		h.Place, err = l.to.place(t)
		if err != nil {
			l.session.finish(err) // no push could go there
			return nil, err
		}
	}
	h.after = func(p sink.Place) error {
		if h.announces {
			file := l.session.announceDone(t.Number, p)
			file.Retry = v.retry
			if err := l.options.OnDelivery(ctx, file); err != nil {
				return err
			}
		}
		v.delivered(p.Delivery().Path)
		return nil
	}
	if follows {
		l.followCarousel(h, name, last)
	}
	l.begun++
	return h, nil
}

func (l *listener) diskLimits() diskLimits {
	return diskLimits{keepFree, cmp.Or(l.options.MaxSize, defaultMaxSize)}
}

// chunksRoom is how many chunks the large pushes may have together.
func (l *listener) chunksRoom() int64 {
	return max(cmp.Or(l.options.MaxSize, defaultMaxSize)/usualChunk, minChunksRoom)
}

// awaitsRoom reports whether a large push must wait for others to end.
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
		return fmt.Errorf("its %s are more than the %s that this listener takes; raise --max-size",
			display.Size(t.Layout.Size), display.Size(maxSize))
	case l.delivered+l.begun-l.ended >= maxFiles && (!replacing || !t.Carousel):
		return fmt.Errorf("this listener has taken its %d files; raise --max-files", maxFiles)
	case min(int64(t.Layout.ChunkSize()), t.Layout.Size) > maxChunk && l.session.link.codec.Traits().HasParity():
		return fmt.Errorf("its stripes have %d bytes, and the limit is %d; send it with a smaller --block-size",
			t.Layout.ChunkSize(), maxChunk)
	case t.Layout.Stripes() > fewChunks && t.Layout.ChunkSize() < minChunk,
		int64(t.Layout.Stripes()) > l.chunksRoom() && !t.Open:
		return fmt.Errorf("its %d stripes of %d bytes are too many; send it with a larger --block-size",
			t.Layout.Stripes(), t.Layout.ChunkSize())
	}
	return nil
}

func (l *listener) expireParts(ctx context.Context) {
	for hourly := time.Tick(time.Hour); ; sink.Expire(l.dir) {
		select {
		case <-hourly:
		case <-ctx.Done():
			return
		}
	}
}

// end counts a push that has ended, and finishes the session if that was the last.
func (l *listener) end(t *receiver.Transfer, file File, err error) {
	if _, replaced := l.carousel[file.Name]; err == nil && (!replaced || !t.Ticket().Carousel) {
		l.delivered++
	}
	carousel, h := t.Ticket().Carousel, placeOf(t)
	switch {
	case h == nil:
		return
	case carousel && l.dir != "" && (err == nil || h.left.name != ""):
		l.carousel[file.Name] = h.left // also if the command then failed
	}
	switch {
	case carousel && errors.Is(err, receiver.ErrSuperseded) && !t.PassedOn(), errors.Is(err, receiver.ErrDisplaced):
		l.begun-- // the new version counts in its place
		return
	case err != nil && l.failure == nil && !errors.Is(err, ErrSkipped) && !errors.As(err, new(overtakenError)):
		l.failure = fmt.Errorf("%s: %w", file.Name, l.session.advise(err))
	}
	l.ended++
	if l.ended == l.options.Count || l.dir == "" && l.failure != nil {
		l.session.finish(l.failure)
	}
}
