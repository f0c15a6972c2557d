package client

import (
	"context"
	"io"
	"path"

	"github.com/coherentcast/cfdp/internal/disk/sink"
	"github.com/coherentcast/cfdp/internal/wire"
)

// OnExists says what happens when a file's name is taken.
type OnExists int

// The choices. Rename gives the new file a numbered name, such as "notes (1).txt".
const (
	Rename  = OnExists(sink.Rename)
	Replace = OnExists(sink.Replace)
	Skip    = OnExists(sink.Skip)
)

// ListenOptions says what Listen takes.
type ListenOptions struct {
	Count    int  // return after this many pushes; 0 goes on until the context ends
	Silent   bool // send nothing at all
	OnExists OnExists
	// MaxSize and MaxFiles bound what strangers can send: by default 4 TiB a file and 100,000 files.
	// A file is also refused if it would leave under 2% of the disk, or 1 GiB if that is less.
	MaxSize  int64
	MaxFiles int
	// History is the file that holds when the newest signed push of each name was made, so that an older one
	// cannot be played again. The default is in the user's state folder. It is used only with Config.Trust.
	History string
	// Again takes a push also if an earlier listener on this machine has had it, or has had a later one of its name.
	Again bool
	// Match takes only pushes whose metadata fits every pattern here, with *, ? and [...] as in a shell.
	// The key "name" stands for the file's name.
	Match map[string]string
	// OnDelivery is called with each push once it is in place, one at a time. The sender's receipt waits for it,
	// and reports its error.
	OnDelivery func(context.Context, File) error
}

// Listen receives pushed files into a folder, which it makes if need be. With a Count it returns
// the first failure; without one, failures go to OnEvent and it carries on.
func Listen(ctx context.Context, config Config, dir string, options ListenOptions) error {
	if err := checkNotADevice(dir); err != nil {
		return err
	}
	return listen(ctx, config, options, dir, nil)
}

// ListenInto receives one push into a path, which may be a disk, as Get would.
func ListenInto(ctx context.Context, config Config, dest string, options ListenOptions) error {
	options.Count = 1
	return listen(ctx, config, options, dest, func(l *listener) (destination, error) {
		return toPath(ctx, dest, pathOptions{
			name:     func(t *wire.Ticket) string { return path.Base(t.Name) },
			onExists: sink.OnExists(options.OnExists),
			limits:   l.diskLimits(),
			keepsAll: l.session.keepsAll,
		})
	})
}

// ListenTo writes pushes to w as GetTo does, one after the other: Count of them, or else one.
// It ends at the first failure.
func ListenTo(ctx context.Context, config Config, w io.Writer, options ListenOptions) error {
	options.Count = max(options.Count, 1)
	return listen(ctx, config, options, "-", func(l *listener) (destination, error) {
		return toWriter(ctx, w, l.session.keepsAll), nil
	})
}

// opener opens the one destination of a listener.
type opener func(*listener) (destination, error)

// listen receives into the one destination that open returns or, if that is nil, into the folder where.
func listen(ctx context.Context, config Config, options ListenOptions, where string, open opener) error {
	l := &listener{options: options, carousel: map[string]carouselCopy{}}
	role := listening
	if options.Silent {
		role = listeningSilently
	}
	err := l.checkPatterns()
	if err == nil {
		l.session, err = openSession(config, role, open != nil)
	}
	if err != nil {
		return err
	}
	defer l.session.close()
	if open == nil {
		l.dir, l.session.destination = joinable(where), where
		err = sink.PrepareFolder(where)
	} else {
		l.to, err = open(l)
		l.session.destination = l.to.path
	}
	if err != nil {
		return err
	}
	defer l.to.close()
	l.session.receiver.LimitMemory(l.to.memory)
	if config.Trust != "" {
		l.history, err = openHistory(options.History, where)
		if err != nil {
			return err
		}
	}
	l.openTaken()
	l.keepLedger()
	return l.run(ctx)
}
