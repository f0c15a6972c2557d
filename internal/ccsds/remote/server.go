package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/control"
)

const (
	aboutPath   = "/ccsds/1/about"
	commandPath = "/ccsds/1/command"
	// shutdownTimeout is how long clients have to read that the entity has stopped.
	shutdownTimeout = time.Second
)

// About describes a running entity.
type About struct {
	Locals []ccsds.Local
	Peers  []Peer
}

// Peer is a remote entity that a running entity knows.
type Peer struct {
	ID   uint64
	Name string
	// Flags are the settings in force for it, each by the name of its flag.
	Flags map[string]string
}

// line is one JSON line of a response. All but the last are a job's status.
type line struct {
	Reply   Reply
	Last    bool
	Error   string
	Stopped bool
	Invalid bool
}

// Server answers for an entity on its sockets.
type Server struct {
	http      http.Server
	listeners map[string]net.Listener
}

// Serve listens on each socket, in place of any that a killed process left.
func Serve(entity *ccsds.Entity, about About, sockets []string) (*Server, error) {
	routes := http.NewServeMux()
	routes.HandleFunc("GET "+aboutPath, func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(about) // the client has gone
	})
	routes.HandleFunc("POST "+commandPath, Direct{entity}.answer)
	s := &Server{http: http.Server{Handler: routes}, listeners: map[string]net.Listener{}}
	for _, socket := range sockets {
		listener, err := control.Listen(socket)
		if err != nil {
			s.Withdraw()
			return nil, fmt.Errorf("cannot listen on the socket %s: %w; name another with --control", socket, err)
		}
		s.listeners[socket] = listener
		go s.http.Serve(listener) //nolint:errcheck // it ends when the listener is closed
	}
	return s, nil
}

// Withdraw removes the sockets. It comes before the entity stops, since its successor may start from then on.
func (s *Server) Withdraw() {
	for socket, listener := range s.listeners {
		_ = os.Remove(socket) // one that stays is replaced at the next start
		listener.Close()
	}
	clear(s.listeners)
}

// Close hangs up. It comes after the entity has stopped, so that those who wait for a job hear of it.
func (s *Server) Close() {
	s.Withdraw()
	ctx, cancel := context.WithTimeout(context.Background(), shutdownTimeout)
	defer cancel()
	_ = s.http.Shutdown(ctx) // the slow ones are cut off next
	s.http.Close()
}

// answer reads a command, which a stream's content follows directly.
func (d Direct) answer(w http.ResponseWriter, r *http.Request) {
	response := http.NewResponseController(w)
	_ = response.EnableFullDuplex() // HTTP/1 always can
	write := func(l line) {
		// A client that has gone ends the request's context.
		_ = json.NewEncoder(w).Encode(l)
		_ = response.Flush()
	}
	var command Command
	var reply Reply
	decoder := json.NewDecoder(r.Body)
	err := decoder.Decode(&command)
	if err == nil {
		stream := io.MultiReader(decoder.Buffered(), r.Body)
		reply, err = d.Do(r.Context(), command, stream, func(status Reply) { write(line{Reply: status}) })
	}
	last := line{
		Reply: reply, Last: true, Stopped: errors.Is(err, ccsds.ErrClosed), Invalid: errors.Is(err, ccsds.ErrInvalid),
	}
	if err != nil {
		last.Error = err.Error()
	}
	write(last)
	// Hanging up on a client that still writes would cost it the last line.
	_, _ = io.Copy(io.Discard, r.Body)
}
