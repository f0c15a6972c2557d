package send

import (
	"bufio"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/cli/udpcast"
)

const (
	// headBytes is enough of the content to tell one partition or image from another.
	headBytes = 64 << 10
	// headWait is how long the announcement waits for a slow input's head.
	headWait = time.Second
)

// source is what is sent, read from its start.
type source struct {
	path string // if it is a file or a disk that can be read at any place, and is sent as it is

	reader   *bufio.Reader
	head     string        // a hash
	headErr  error         // that ended the input within its head
	headRead chan struct{} // closed once those are set
	command  *exec.Cmd     // that makes it, or nil
	wait     func() error
}

func openSource(ctx context.Context, o *options) (*source, error) {
	s, input := &source{command: o.PipeCommand(ctx), headRead: make(chan struct{})}, os.Stdin
	if o.File != "" {
		info, err := os.Stat(o.File)
		if err == nil && info.IsDir() {
			return nil, fmt.Errorf("%s is a folder; give a file, or send it with 'cfdpsrv send'", o.File)
		}
		input, err = os.Open(o.File) // it stays open until the process ends
		if err != nil {
			return nil, fmt.Errorf("%w; check its name and permissions", err)
		}
		if s.command == nil && info != nil && udpcast.IsFileOrDisk(info) {
			s.path = o.File
		}
	}
	var content io.Reader = input
	place := udpcast.PlaceOf(input) // partitions and images may begin alike
	if s.command != nil {
		s.command.Stdin, s.wait = input, sync.OnceValue(s.command.Wait)
		output, err := s.command.StdoutPipe()
		if err == nil {
			err = s.command.Start()
		}
		if err != nil {
			return nil, fmt.Errorf("cannot run the command of --pipe: %w", err)
		}
		content = output
	}
	s.reader = bufio.NewReaderSize(content, headBytes)
	go func() {
		head, err := s.reader.Peek(headBytes)
		s.head, s.headErr = fmt.Sprintf("%x", sha256.Sum256(append([]byte(place), head...))), err
		close(s.headRead)
	}()
	return s, nil
}

// fingerprint is the same for the same content. It is empty for no source, or one that has not begun within the wait.
func (s *source) fingerprint(ctx context.Context, wait time.Duration) string {
	if s == nil {
		return ""
	}
	select {
	case <-s.headRead:
	case <-time.After(wait):
	case <-ctx.Done():
	}
	select {
	case <-s.headRead:
		return s.head
	default:
		return ""
	}
}

// Read implements io.Reader. A command that fails is not the content's end, or receivers would take a part for the whole.
func (s *source) Read(p []byte) (n int, err error) {
	<-s.headRead
	err = s.headErr
	if err == nil || s.reader.Buffered() > 0 {
		n, err = s.reader.Read(p)
	}
	if errors.Is(err, io.EOF) && s.command != nil && s.wait() != nil {
		err = fmt.Errorf("the command of --pipe failed: %w", s.wait())
	}
	return n, err
}
