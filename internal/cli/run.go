// Package cli holds what cfdpsrv and cfdpcln share: the rules of the command line, the types of
// flag values, and output for people and for scripts.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/cli/display"
)

const (
	exitFailure     = 1
	exitUsage       = 2
	exitInterrupted = 130
)

// errInterrupted is the cause that errors quote, where they would otherwise say "context canceled".
var errInterrupted = errors.New("interrupted")

type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

// Usagef is [fmt.Errorf] for a mistake on the command line. [Run] exits with status 2 for it.
func Usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// Run runs app, once, on args, which start with the program's name, and returns the exit status.
//
// A flag of the chosen command, or of any command above it, may stand anywhere before "--". One that
// is not given is read from its variable: --data-port from CFDP_DATA_PORT. The first SIGINT or
// SIGTERM cancels the action's context, and the second ends the process.
func Run(app *ucli.App, args []string) int {
	ctx, stop := cancelOnSignal()
	defer stop()
	return run(ctx, app, args)
}

func cancelOnSignal() (_ context.Context, stop func()) {
	ctx, cancel := context.WithCancelCause(context.Background())
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		<-signals
		cancel(errInterrupted)
		// The default action would not do: a shell starts background jobs with SIGINT ignored.
		if _, again := <-signals; again {
			os.Exit(exitInterrupted)
		}
	}()
	return ctx, func() {
		signal.Stop(signals)
		close(signals)
		cancel(nil)
	}
}

func run(ctx context.Context, app *ucli.App, args []string) int {
	prepare(app)
	if len(args) > 1 && args[1] == completeWord {
		printCompletion(app.Writer, app, args[2:])
		return 0
	}
	call, err := parse(app, args[min(1, len(args)):])
	if err == nil {
		err = call.execute(ctx, app)
	}
	if err == nil {
		return 0
	}
	message, status := printableLines(err.Error()), exitFailure
	switch {
	case ctx.Err() != nil:
		status = exitInterrupted
		if message == context.Canceled.Error() {
			message = errInterrupted.Error()
		}
	case errors.As(err, new(usageError)):
		status = exitUsage
		message += fmt.Sprintf("\nsee '%s --help'", call.path.name())
	}
	fmt.Fprintf(app.ErrWriter, "%s: %s\n", app.Name, message)
	return status
}

// prepare adds the commands that both programs have, and takes help, the version and exiting away from
// urfave/cli. Its help command would otherwise swallow a file named "help" or "h".
func prepare(app *ucli.App) {
	app.Commands = append(app.Commands, completionCommand(app), manualCommand(app))
	app.HideHelp, app.HideVersion = true, true
	app.DisableSliceFlagSeparator = true
	app.ExitErrHandler = func(*ucli.Context, error) {}
	ownAction := app.Action
	app.Setup()
	app.Action = ownAction
}

func (c *invocation) execute(ctx context.Context, app *ucli.App) error {
	switch {
	case c.wantsHelp:
		return printHelp(app.Writer, pageOf(app, c.path))
	case c.wantsVersion:
		_, err := fmt.Fprintln(app.Writer, app.Name, app.Version)
		return err
	}
	for _, slip := range c.slips(app, os.Environ()) {
		fmt.Fprintln(app.ErrWriter, "warning:", display.Printable(slip)) // also with --quiet: it may leave a door open
	}
	explain := func(_ *ucli.Context, err error, _ bool) error { return c.explainBadValue(err) }
	app.OnUsageError = explain
	for _, command := range c.path {
		command.HideHelp = true
		command.OnUsageError = explain
		for _, flag := range command.Flags {
			if slice, ok := flag.(*ucli.StringSliceFlag); ok {
				slice.KeepSpace = true
			}
		}
	}
	return app.RunContext(ctx, c.canonical())
}
