package server

import (
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/ticket"
)

// This file walks the served folder, away from the engine's lock.

// listingLife is how long one walk of the folder answers list requests.
const listingLife = 2 * time.Second

// folderRequest is a request for a folder, which waits for that to be listed.
type folderRequest struct {
	request *wire.Request
	from    origin
}

func (s *Server) queueFolder(request *wire.Request, from origin) {
	select {
	case s.folders <- folderRequest{request, from}:
	default: // the client asks again
	}
}

// listFolders answers requests for folders. Each is listed after its request came, so that no answer is stale,
// and once for all who are waiting, so that a room full of clients costs few listings.
func (s *Server) listFolders() {
	for first := range s.folders {
		waiting := map[string][]folderRequest{first.request.Name: {first}}
		for range len(s.folders) {
			r := <-s.folders
			waiting[r.request.Name] = append(waiting[r.request.Name], r)
		}
		for name, requests := range waiting {
			file, err := s.catalogue.OpenFolder(name, requests[0].from.format.cut)
			s.mu.Lock()
			if !s.closing {
				s.engine.answerFolder(time.Now(), requests, file, err)
			} else if err == nil {
				file.Close()
			}
			s.mu.Unlock()
			s.wake.Ring()
		}
	}
}

type listRequest struct {
	request *wire.ListRequest
	from    origin
}

func (s *Server) queueList(request *wire.ListRequest, from origin) {
	select {
	case s.lists <- listRequest{request, from}:
	default: // the client asks again
	}
}

func (s *Server) list() {
	var entries []wire.Entry
	var walked, used time.Time
	for r := range s.lists {
		// A client that is paging through keeps the walk that it started on.
		if time.Since(used) > listingLife || r.request.After == "" && time.Since(walked) > listingLife/4 {
			entries = s.catalogue.List()
			walked = time.Now()
		}
		used = time.Now()
		s.mu.Lock()
		s.engine.answerTo(r.from, r.request.ToGroup, ticket.Page(entries, r.request))
		s.mu.Unlock()
		s.wake.Ring()
	}
}
