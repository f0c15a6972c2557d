package receive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/cli/udpcast"
	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

const (
	// joinWait is how long a session that was just announced may take to be heard again.
	joinWait = 10 * time.Second
	// keyRepeat is how often the sender is told of a key, until data comes.
	keyRepeat = 200 * time.Millisecond
	// maxSize is above any disk's, since the user has said what to take.
	maxSize = 64 << 40
)

var (
	errNoStart = udpcast.StatusError{Status: 255, Err: errors.New("--start-timeout has passed, and nothing was sent; " +
		"check that udp-sender runs with the same --portbase")}
	errGone = errors.New("the session ended before this machine could join it; have it sent again")
	errLate = errors.New("the stream has gone on without this machine; have it sent again, with --min-receivers or " +
		"--min-wait to let every machine join")
)

// run is one reception.
type run struct {
	*options
	out     *cli.Output
	state   udpcast.StateFile[position]
	offer   offer
	attempt attempt

	cancel     context.CancelCauseFunc
	startTimer *time.Timer // runs until data comes
	joinTimer  *time.Timer
	flowing    chan struct{} // closed once data comes
}

func (o *options) run(ctx context.Context, out *cli.Output, others []string) (err error) {
	for _, arg := range others {
		out.Alertf("the argument %q is ignored; a destination needs --file", arg)
	}
	if info, err := os.Stat(o.File); err == nil && info.IsDir() {
		return fmt.Errorf("%s is a folder; give --file the name of a file", o.File)
	}
	if command := o.PipeCommand(ctx); command != nil && command.Err != nil {
		return fmt.Errorf("cannot run the command of --pipe: %w", command.Err)
	}
	r := &run{options: o, out: out, flowing: make(chan struct{}), attempt: attempt{o.place(), udpcast.FindCaller()}}
	r.state, err = udpcast.FindState[position]("receiver", &o.Common)
	if err != nil {
		out.Alertf("sessions that follow one another cannot be told apart: %v; set TMPDIR", err)
	}
	ctx, r.cancel = context.WithCancelCause(ctx)
	defer r.cancel(nil)
	r.startTimer = time.AfterFunc(o.startLimit(), func() { r.cancel(errNoStart) })

	last := r.state.Read()
	r.offer, err = o.meet(ctx, out, func(s udpcast.Session) bool { return last.wanted(s, r.attempt).Part <= s.Part })
	if err != nil {
		if last.Series != "" {
			r.remember(r.attempt.unstarted(last.wanted(udpcast.Session{Series: last.Series}, r.attempt)))
		}
		return err
	}
	if wanted := last.wanted(r.offer.Session, r.attempt); wanted != r.offer.Session {
		r.remember(position{Session: wanted})
		return fmt.Errorf("this machine has missed part %d of what %v sends on this port, and must not take part %d "+
			"in its place; see whether that sender failed or needs a longer --max-wait, and start its script again",
			wanted.Part, r.offer.sender.Addr(), r.offer.Part)
	}
	return r.receive(ctx)
}

func (o *options) startLimit() time.Duration {
	const century = 100 * 365 * 24 * time.Hour
	return cmp.Or(o.StartTimeout, century)
}

// place is the file or disk by which the same command is known again, or empty for a pipe.
func (o *options) place() string {
	if o.File == "" {
		return udpcast.PlaceOf(os.Stdout)
	}
	if info, err := os.Stat(o.File); err == nil && !udpcast.IsFileOrDisk(info) {
		return ""
	}
	return names.Resolve(o.File)
}

func (r *run) remember(p position) {
	if err := r.state.Write(p); err != nil {
		r.out.Alertf("the next udp-receiver may take this session again: %v", err)
	}
}

func (r *run) receive(ctx context.Context) error {
	r.startTimer.Reset(r.startLimit())
	r.joinTimer = time.AfterFunc(joinWait, func() { r.cancel(errGone) })
	if !r.NoKeyboard && !r.passive && !r.offer.ticket.OneWay {
		keyboard := udpcast.WatchKeyboard(os.Stdin)
		defer keyboard.Close()
		go r.passKeyOn(ctx, keyboard)
	}
	r.remember(r.attempt.unstarted(r.offer.Session)) // in case this process is killed
	err := r.listen(ctx)
	switch {
	case err == nil:
		r.remember(position{Session: r.offer.Session})
	case ctx.Err() == nil || errors.Is(context.Cause(ctx), errGone):
		r.rememberUnfinished()
	}
	if errors.Is(err, receiver.ErrOutrun) {
		return errLate
	}
	return err
}

func (r *run) rememberUnfinished() {
	r.remember(position{Session: r.offer.Session, Unfinished: r.attempt.file})
}

func (r *run) listen(ctx context.Context) error {
	config := client.Config{
		Interface: r.Interface, Group: cmp.Or(r.offer.ticket.Group, wire.DefaultGroup),
		Port: r.SenderPort(), DataPort: r.ReceiverPort(), OnePort: true,
		Timeout: r.timeout, Logger: r.out.Logger(), OnEvent: r.takeEvent,
	}
	if udp.SourceSpecific(config.Group) {
		config.Source = r.offer.sender.Addr()
	}
	options := client.ListenOptions{
		Match: r.offer.Meta(), Silent: r.passive || r.offer.ticket.OneWay,
		OnExists: client.Replace, Again: true, MaxSize: maxSize,
	}
	if !options.Silent {
		config.Server = r.offer.sender.String()
	}
	stdout := r.out.TakeStdout()
	command := r.PipeCommand(ctx)
	switch {
	case command != nil:
		f := newFilter(command, r.File)
		defer f.discard()
		options.OnDelivery = func(context.Context, client.File) error { return f.finish() }
		return client.ListenTo(ctx, config, f, options)
	case r.File != "":
		return client.ListenInto(ctx, config, r.File, options)
	}
	return client.ListenTo(ctx, config, stdout, options)
}

func (r *run) hasData() bool {
	select {
	case <-r.flowing:
		return true
	default:
		return false
	}
}

func (r *run) takeEvent(e client.Event) {
	if (e.Received > 0 || e.Kind == client.Done) && !r.hasData() {
		r.startTimer.Stop()
		close(r.flowing)
		r.rememberUnfinished() // in case this process is killed
	}
	switch e.Kind {
	case client.Started:
		r.joinTimer.Stop()
		r.out.Printf("connected to %v", e.Server.Addr())
	case client.Progress:
		if r.hasData() && !r.NoProgress {
			r.out.Progress("", "received", e.Received, e.Size)
		}
	case client.Done:
		r.out.Finish("")
		r.out.Printf("%s verified", display.Size(e.Size))
	}
}

// passKeyOn has the sender start. As in udpcast, input that has ended counts as a key.
func (r *run) passKeyOn(ctx context.Context, keyboard udpcast.Keyboard) {
	select {
	case <-keyboard.Pressed:
	case <-keyboard.Ended:
	case <-ctx.Done():
		return
	}
	conn, err := udp.Open(udp.Options{})
	if err != nil {
		r.out.Alertf("cannot tell the sender to start: %v", err)
		return
	}
	defer conn.Close()
	var batch wire.Batch
	batch.Add(new(native.Codec), &wire.Start{Ticket: r.offer.ticket.Number})
	for {
		select {
		case <-r.flowing:
			return
		case <-ctx.Done():
			return
		case <-time.After(keyRepeat): // also before the first, so that receivers that came together are all counted
			_ = conn.Write(&batch, udp.Destination{Address: r.offer.sender}) // it is repeated
		}
	}
}
