package server

import (
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/ticket"
)

const (
	// maxOpening bounds the files that are being opened at once, since each may hold a thread.
	maxOpening = 256
	// maxOpenRequests bounds the requests that wait for those.
	maxOpenRequests = 1 << 14
)

// fileOpener opens served files away from the engine's lock. Each has a goroutine, so that a slow one holds up no
// other. Nobody waits for those at the end: a disk may never answer, and an engine that has stopped closes the file.
type fileOpener struct {
	open   func(name string, cut ticket.Cut) (*ticket.File, error)
	engine *sharedEngine

	mu      sync.Mutex
	waiting map[wantedFile][]sender.OpenRequest // has a key for each goroutine
	count   int                                 // of those requests
}

type wantedFile struct {
	name string
	cut  ticket.Cut
}

func newFileOpener(engine *sharedEngine, open func(string, ticket.Cut) (*ticket.File, error)) *fileOpener {
	return &fileOpener{open: open, engine: engine, waiting: map[wantedFile][]sender.OpenRequest{}}
}

func (o *fileOpener) QueueFile(r sender.OpenRequest) {
	o.mu.Lock()
	defer o.mu.Unlock()
	file := wantedFile{r.Name, r.Cut}
	requests, opening := o.waiting[file]
	if o.count == maxOpenRequests || !opening && len(o.waiting) == maxOpening {
		return // the client asks again
	}
	o.waiting[file], o.count = append(requests, r), o.count+1
	if !opening {
		go o.answer(file)
	}
}

// take returns the requests that wait for a file. After none, its goroutine must end.
func (o *fileOpener) take(file wantedFile) []sender.OpenRequest {
	o.mu.Lock()
	defer o.mu.Unlock()
	requests := o.waiting[file]
	o.waiting[file], o.count = nil, o.count-len(requests)
	if len(requests) == 0 {
		delete(o.waiting, file)
	}
	return requests
}

// answer opens a file after its requests came, so that no answer is stale, and once for all who are waiting.
func (o *fileOpener) answer(wanted wantedFile) {
	for requests := o.take(wanted); len(requests) > 0; requests = o.take(wanted) {
		file, err := o.open(wanted.name, wanted.cut)
		if err == nil {
			var known bool
			o.engine.use(func(e *sender.Engine, _ time.Time) { known = e.Has(file) })
			if !known {
				requests[0].Prepare(file)
			}
		}
		o.engine.change(func(e *sender.Engine, now time.Time) { e.AnswerFile(now, requests, file, err) })
	}
}
