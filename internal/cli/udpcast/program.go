// Package udpcast lets our commands stand in for udpcast's udp-sender and udp-receiver, with its command lines and exit
// statuses and our wire. This package has what the two ends share; send and receive have the rest.
package udpcast

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
)

// lastWords is how long a program that was told to stop may take to tell the other end.
const lastWords = 500 * time.Millisecond

var errAnswered = errors.New("the flag is all that was wanted")

// Program is one end.
type Program struct {
	Name    string
	Purpose string
	Common  *Common
	Flags   []Flag
	// Run is given the arguments that are not flags.
	Run func(ctx context.Context, out *cli.Output, others []string) error
}

// StatusError is a failure for which udpcast has an exit status other than 1.
type StatusError struct {
	Status int
	Err    error
}

func (e StatusError) Error() string { return e.Err.Error() }

// IsCalled reports whether the process was started under the program's name, as through a link.
func (p Program) IsCalled(args []string) bool {
	return len(args) > 0 && strings.TrimSuffix(filepath.Base(args[0]), ".exe") == p.Name
}

// Main runs the program, and returns its exit status.
func (p Program) Main(args []string) int {
	debug.SetTraceback("crash") // or a crash would give status 2, which LINBO takes for a cancellation
	flags := slices.Concat(p.Flags, p.questions())
	others, err := Parse(flags, args[1:])
	if errors.Is(err, errAnswered) {
		return 0
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "%s: %s\nsee '%[1]s --help'\n", p.Name, display.Printable(err.Error()))
		return 1
	}
	out := p.openOutput()
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	signals, result := stopSignals(), make(chan error, 1)
	go func() { result <- p.Run(ctx, out, others) }()
	select {
	case err = <-result:
	case received := <-signals:
		stop()
		select {
		case <-result: //nolint:errcheck // it was told to stop
		case <-time.After(lastWords):
		}
		out.Close()
		return dieOf(received)
	}
	defer out.Close()
	if err == nil {
		return 0
	}
	out.Errorf("%s: %s", p.Name, display.Printable(err.Error()))
	if failure, ok := errors.AsType[StatusError](err); ok {
		return failure.Status
	}
	return 1
}

// openOutput leaves the log open until the process ends.
func (p Program) openOutput() *cli.Output {
	if p.Common.log == "" {
		return cli.NewOutput(cli.OutputConfig{})
	}
	log, err := os.OpenFile(p.Common.log, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o644)
	if err != nil {
		out := cli.NewOutput(cli.OutputConfig{})
		out.Alertf("nothing is logged: %v", err)
		return out
	}
	return cli.NewOutput(cli.OutputConfig{Stderr: io.MultiWriter(os.Stderr, log)})
}

func stopSignals() <-chan os.Signal {
	signals := make(chan os.Signal, 1)
	for _, s := range []os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGHUP} {
		if !signal.Ignored(s) {
			signal.Notify(signals, s)
		}
	}
	return signals
}

// dieOf ends the process by a signal, as udpcast ends. Where that cannot be done, it returns the status that a shell
// would have shown.
func dieOf(received os.Signal) int {
	signal.Reset(received)
	if self, err := os.FindProcess(os.Getpid()); err == nil && self.Signal(received) == nil {
		time.Sleep(lastWords)
	}
	return 128 + int(received.(syscall.Signal))
}

func (p Program) questions() []Flag {
	answer := func(text func() string) func(string) error {
		return func(string) error {
			fmt.Print(text())
			return errAnswered
		}
	}
	version := func() string { return fmt.Sprintf("%s from cfdp %s, in place of udpcast's\n", p.Name, cli.Version()) }
	licence := func() string { return version() + "It is under the MIT License, which comes with it as LICENSE.\n" }
	return []Flag{
		{Names: "help", Letter: 'h', Exact: true, Set: answer(p.help)},
		{Names: "version", Exact: true, Set: answer(version)},
		{Names: "license", Letter: 'L', Set: answer(licence)},
	}
}

// help names every flag that is taken, since callers look for some there.
func (p Program) help() string {
	var text strings.Builder
	fmt.Fprintf(&text, "Usage: %s [FLAGS]\n%s\nThis is cfdp, with udpcast's flags. The other end must be cfdp too.\n\n",
		p.Name, p.Purpose)
	ignored := "Accepted and ignored:"
	for _, f := range p.Flags {
		switch {
		case f.Set != nil:
			fmt.Fprintf(&text, "  %-27s %s\n", strings.TrimSpace(f.name()+" "+f.Value), f.Help)
		case f.Refusal != "":
		case len(ignored)-strings.LastIndexByte(ignored, '\n')+len(f.name()) > 80:
			ignored += "\n  " + f.name()
		default:
			ignored += " " + f.name()
		}
	}
	return text.String() + "\n" + ignored + "\n"
}
