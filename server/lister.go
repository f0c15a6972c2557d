package server

import (
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/ticket"
)

// listingLife is how long one walk of the folder answers list requests.
const listingLife = 2 * time.Second

// lister is the served folder, as the engine sees it. It walks folders away from the engine's lock.
// The two kinds of request wait apart, so that a large folder holds up no list.
type lister struct {
	*fileOpener
	catalogue *ticket.Catalogue
	engine    *sharedEngine
	folders   chan sender.OpenRequest
	lists     chan sender.ListRequest
}

func newLister(catalogue *ticket.Catalogue, engine *sharedEngine) *lister {
	return &lister{
		newFileOpener(engine, catalogue.Open), catalogue, engine,
		make(chan sender.OpenRequest, 1024), make(chan sender.ListRequest, 64),
	}
}

func (l *lister) QueueFolder(r sender.OpenRequest) {
	select {
	case l.folders <- r:
	default: // the client asks again
	}
}

func (l *lister) QueueList(r sender.ListRequest) {
	select {
	case l.lists <- r:
	default: // the client asks again
	}
}

// stop ends answerFolders and answerLists. No request may come after it.
func (l *lister) stop() {
	close(l.folders)
	close(l.lists)
}

// answerFolders lists each folder after its request came, so that no answer is stale, and once for all who are
// waiting, so that a room full of clients costs few listings.
func (l *lister) answerFolders() {
	for first := range l.folders {
		waiting := map[string][]sender.OpenRequest{first.Name: {first}}
		for range len(l.folders) {
			r := <-l.folders
			waiting[r.Name] = append(waiting[r.Name], r)
		}
		for name, requests := range waiting {
			file, err := l.catalogue.OpenFolder(name, requests[0].Cut)
			l.engine.change(func(e *sender.Engine, now time.Time) { e.AnswerFolder(now, requests, file, err) })
		}
	}
}

func (l *lister) answerLists() {
	var entries []wire.Entry
	var walked, used time.Time
	for r := range l.lists {
		// A client that is paging through keeps the walk that it started on.
		if time.Since(used) > listingLife || r.After == "" && time.Since(walked) > listingLife/4 {
			entries = l.catalogue.List()
			walked = time.Now()
		}
		used = time.Now()
		l.engine.change(func(e *sender.Engine, _ time.Time) { e.AnswerList(r, entries) })
	}
}
