package api

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/coherentcast/cfdp/internal/control"
)

// Socket serves the API to the user's own programs.
type Socket struct {
	path     string
	listener net.Listener
	server   http.Server
}

// OpenSocket claims a Unix socket. Callers wait on it until Serve.
func OpenSocket(path string) (*Socket, error) {
	listener, err := control.Listen(path)
	if err != nil {
		return nil, fmt.Errorf("control socket %s: %w; name another with --control", path, err)
	}
	return &Socket{path: path, listener: listener, server: http.Server{ReadHeaderTimeout: 10 * time.Second}}, nil
}

// Serve answers in the background until Close.
func (s *Socket) Serve(a *API) {
	s.server.Handler = a.Handler()
	go s.server.Serve(s.listener) //nolint:errcheck // it ends with Close
}

// Close removes the socket, and cuts its connections.
func (s *Socket) Close() {
	_ = os.Remove(s.path) // the next start replaces it
	s.server.Close()
	s.listener.Close()
}
