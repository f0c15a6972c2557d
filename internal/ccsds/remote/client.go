package remote

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/disk/names"
)

const (
	socketInfix, socketSuffix = ".ccsds-", ".sock"
	// aboutTimeout bounds the wait for a process that listens but is stopped.
	aboutTimeout = 5 * time.Second
)

// SocketFor returns the default socket of a local entity.
func SocketFor(state string, local uint64) string {
	return fmt.Sprint(names.Resolve(state), socketInfix, local, socketSuffix)
}

// Sockets returns the default sockets beside a state file, stale ones too.
func Sockets(state string) (sockets []string) {
	dir, name := filepath.Split(names.Resolve(state))
	entries, _ := os.ReadDir(dir) // no folder, no sockets
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), name+socketInfix) && strings.HasSuffix(entry.Name(), socketSuffix) {
			sockets = append(sockets, dir+entry.Name())
		}
	}
	return sockets
}

// Client is the Driver of an entity in another process. If that stops or dies, the error is ccsds.ErrClosed.
type Client struct {
	About
	http http.Client
}

// Running returns a client for each process that answers on these sockets, and an error for each socket
// that may have a process which does not answer.
func Running(ctx context.Context, sockets []string) (clients []*Client, failure error) {
	for _, socket := range sockets {
		c, err := connect(ctx, socket)
		switch {
		case errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED):
		case err != nil:
			for errors.Unwrap(err) != nil {
				err = errors.Unwrap(err)
			}
			failure = errors.Join(failure, fmt.Errorf("no CCSDS entity answers on %s: %w", socket, err))
		case !slices.ContainsFunc(clients, func(known *Client) bool { return slices.Equal(known.Locals, c.Locals) }):
			clients = append(clients, c)
		}
	}
	return clients, failure
}

func connect(ctx context.Context, socket string) (*Client, error) {
	c := &Client{http: http.Client{Transport: &http.Transport{
		DialContext:       func(context.Context, string, string) (net.Conn, error) { return control.Dial(socket) },
		DisableKeepAlives: true,
	}}}
	ctx, cancel := context.WithTimeoutCause(ctx, aboutTimeout, errors.New("its process seems to be paused"))
	defer cancel()
	answer, err := c.call(ctx, http.MethodGet, aboutPath, nil)
	if err != nil {
		return nil, err
	}
	defer answer.Close()
	return c, json.NewDecoder(answer).Decode(&c.About)
}

func (c *Client) call(ctx context.Context, method, path string, body io.Reader) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://localhost"+path, body)
	if err != nil {
		return nil, err
	}
	response, err := c.http.Do(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		response.Body.Close()
		return nil, errors.New("it belongs to another command or release")
	}
	return response.Body, nil
}

// Do runs a command.
func (c *Client) Do(ctx context.Context, command Command, stream io.Reader, progress func(Reply)) (Reply, error) {
	var reply Reply
	text, err := json.Marshal(command)
	if err != nil {
		return reply, err
	}
	var body io.Reader = bytes.NewReader(text)
	if stream != nil {
		body = io.MultiReader(body, stream)
	}
	answer, err := c.call(ctx, http.MethodPost, commandPath, body)
	if err != nil {
		return reply, explainBreak(ctx, err)
	}
	defer answer.Close()
	for decoder := json.NewDecoder(answer); ; progress(reply) {
		var l line
		if err := decoder.Decode(&l); err != nil {
			return reply, explainBreak(ctx, err)
		}
		reply = l.Reply
		switch {
		case l.Stopped:
			return reply, ccsds.ErrClosed
		case l.Invalid:
			return reply, fmt.Errorf("%w%s", ccsds.ErrInvalid, strings.TrimPrefix(l.Error, ccsds.ErrInvalid.Error()))
		case l.Error != "":
			return reply, errors.New(l.Error)
		case l.Last:
			return reply, nil
		}
	}
}

// explainBreak says why a command got no last line.
func explainBreak(ctx context.Context, err error) error {
	var unread *fs.PathError // of the stream
	switch {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case errors.As(err, &unread):
		return unread
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.As(err, new(*net.OpError)):
		return ccsds.ErrClosed
	}
	return fmt.Errorf("talking to the running entity: %w", err)
}
