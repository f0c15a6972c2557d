package api

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"

	"github.com/coherentcast/cfdp/internal/control"
)

// This file turns what a handler returns into an HTTP answer.

// maxUnread is how much of a refused upload is read while its sender reads the refusal.
const maxUnread = 256 << 20

func route[Body any](status int, handle func(*http.Request) (Body, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		_ = http.NewResponseController(w).EnableFullDuplex() // HTTP/2 has it anyway
		if body, err := handle(r); err != nil {
			fail(w, err)
			// Closing on a client that is still writing would cost it the answer.
			_ = http.NewResponseController(w).Flush()
			_, _ = io.CopyN(io.Discard, r.Body, maxUnread)
		} else {
			respond(w, status, body)
		}
	}
}

func respond[Body any](w http.ResponseWriter, status int, body Body) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client has gone
}

func fail(w http.ResponseWriter, err error) {
	status := http.StatusInternalServerError
	if r, ok := errors.AsType[*control.Refusal](err); ok {
		status = r.Status
	}
	WriteError(w, status, err.Error())
}

// WriteError answers with an error in the form that the routes use.
func WriteError(w http.ResponseWriter, status int, message string) {
	respond(w, status, control.Refusal{Message: message})
}
