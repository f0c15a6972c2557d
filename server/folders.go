package server

import (
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/ticket"
)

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

func (e *engine) answerFolder(now time.Time, requests []folderRequest, file *ticket.File, err error) {
	var j *job
	if err == nil {
		j, err = e.adopt(now, requests[0].from.format, file)
	}
	for _, r := range requests {
		e.answerTo(r.from, r.request.ToGroup, e.ticketOrRefusal(now, r.from, r.request, j, err))
	}
}
