package cli

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"
)

// OutputConfig describes an [Output]. The zero value writes for people on the standard streams.
type OutputConfig struct {
	JSON   bool             // results are printed by Emit and not by Resultf
	Quiet  bool             // only results and errors are printed
	Stdout io.Writer        // os.Stdout if nil
	Stderr io.Writer        // os.Stderr if nil
	Level  slog.Level       // the least that the logger prints, unless Quiet
	Now    func() time.Time // time.Now if nil
}

// Output is everything a command prints. It is safe for concurrent use.
//
// Its lines keep their newlines and have other control characters escaped. Pass text from the
// network through [display.Printable] first, so that it cannot forge a line.
type Output struct {
	config OutputConfig
	// screenSize is nil unless standard error is a terminal that can redraw.
	screenSize func() (columns, rows int)

	mu        sync.Mutex
	meters    []*meter
	drawnRows int
	drawnAt   time.Time
	closed    bool
}

// NewOutput returns an Output. Close it before printing anything by other means.
func NewOutput(config OutputConfig) *Output {
	config.Stdout = cmp.Or[io.Writer](config.Stdout, os.Stdout)
	config.Stderr = cmp.Or[io.Writer](config.Stderr, os.Stderr)
	if config.Now == nil {
		config.Now = time.Now
	}
	if config.Quiet {
		config.Level = slog.LevelError
	}
	return &Output{config: config, screenSize: screenOf(config.Stderr)}
}

// JSON reports whether results are for scripts.
func (o *Output) JSON() bool { return o.config.JSON }

// Emit prints event, a struct, as one line of JSON on standard output. It does nothing without JSON.
func Emit[Event any](o *Output, event Event) error {
	if !o.config.JSON {
		return nil
	}
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(event); err != nil {
		return err
	}
	return o.write(o.config.Stdout, line.String())
}

// Notify is [Emit] for a command that must go on when the script that reads its events has stopped reading.
func Notify[Event any](o *Output, event Event) {
	_ = Emit(o, event)
}

// Resultf prints a line that the user asked for, such as a listing's, on standard output.
// It does nothing with JSON.
func (o *Output) Resultf(format string, args ...any) {
	if !o.config.JSON {
		o.writeLine(o.config.Stdout, fmt.Sprintf(format, args...))
	}
}

// Printf prints a line on standard error, unless Quiet.
func (o *Output) Printf(format string, args ...any) {
	if !o.config.Quiet {
		o.writeLine(o.config.Stderr, fmt.Sprintf(format, args...))
	}
}

// Alertf prints a warning even if Quiet. It is for what exit status 0 would hide, such as work that was replaced.
func (o *Output) Alertf(format string, args ...any) {
	o.writeLine(o.config.Stderr, "warning: "+fmt.Sprintf(format, args...))
}

// Errorf prints a line that starts with "error: " on standard error, even if Quiet.
func (o *Output) Errorf(format string, args ...any) {
	o.writeLine(o.config.Stderr, "error: "+fmt.Sprintf(format, args...))
}

// Close erases the progress bars and ignores further progress. Lines can still be printed.
func (o *Output) Close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closed = true
	o.meters = nil
	o.redraw()
}

func (o *Output) writeLine(stream io.Writer, line string) {
	_ = o.write(stream, printableLines(line)+"\n") // there is nowhere left to complain
}

// write prints above the bars. Standard output is usually the same terminal, so it does too.
func (o *Output) write(stream io.Writer, text string) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.drawnRows > 0 {
		fmt.Fprint(o.config.Stderr, o.erasure())
		o.drawnRows = 0
		defer o.redraw()
	}
	_, err := io.WriteString(stream, text)
	return err
}

// TakeStdout hands standard output over for content, and sends what would have gone there to standard error.
// A reader that goes away then gives an error to report, and does not kill the process.
func (o *Output) TakeStdout() io.Writer {
	signal.Ignore(syscall.SIGPIPE)
	o.mu.Lock()
	defer o.mu.Unlock()
	stdout := o.config.Stdout
	o.config.Stdout = o.config.Stderr
	return stdout
}
