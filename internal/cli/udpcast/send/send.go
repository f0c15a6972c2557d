package send

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"

	"github.com/gofrs/flock"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/cli/servercli"
	"github.com/coherentcast/cfdp/internal/cli/udpcast"
	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/server"
)

const (
	// maxSpool is below the usual, since an imaging server may run one sender for each room, or from memory.
	maxSpool = 256 << 20
	// lookEvery is how often the wait for receivers is looked at.
	lookEvery = 20 * time.Millisecond
)

// errNoStart ends a session that never began. udpcast's status for that is 0, and LINBO's loop stops at any other.
var errNoStart = errors.New("nothing was sent")

func (o *options) run(ctx context.Context, out *cli.Output, others []string) error {
	if len(others) > 0 && o.File == "" {
		o.File, others = others[0], others[1:]
	}
	for _, arg := range others {
		out.Alertf("the argument %q is ignored", arg)
	}
	ctx, stop := context.WithCancel(ctx) // which ends the command of --pipe
	defer stop()
	state, err := udpcast.FindState[lastRun]("sender", &o.Common)
	if err != nil {
		out.Alertf("a machine that misses this session may take the next in its place: %v; set TMPDIR", err)
	} else {
		lock := flock.New(state.Path + ".lock")
		defer lock.Close()
		if locked, err := lock.TryLock(); !locked && err == nil {
			return fmt.Errorf("another udp-sender has port %d; stop it, or choose another --portbase", o.SenderPort())
		}
	}
	err = o.sendAsPart(ctx, out, state)
	if errors.Is(err, errNoStart) {
		out.Alertf("%v", err)
		return nil
	}
	return err
}

// sendAsPart counts the run in its series however it ends, since the script may go on to the next.
func (o *options) sendAsPart(ctx context.Context, out *cli.Output, state udpcast.StateFile[lastRun]) error {
	by, now := udpcast.FindCaller(), time.Now()
	src, err := openSource(ctx, o)
	run := state.Read().next(by, now, src.fingerprint(ctx, headWait))
	if err := state.Write(run); err != nil {
		out.Alertf("a machine that misses this session may take the next in its place: %v", err)
	}
	if err == nil {
		err = o.send(ctx, out, src, run.Session)
	}
	_ = state.Write(run.end(time.Now(), src.fingerprint(ctx, 0))) // without the time, the next run is taken to follow at once
	return err
}

// group is where the data goes. By default each port has a group of its own, so that switches keep sessions apart.
func (o *options) group() netip.Addr {
	port := o.ReceiverPort()
	return cmp.Or(o.data, netip.AddrFrom4([4]byte{239, 192, byte(port >> 8), byte(port)}))
}

func (o *options) config(out *cli.Output) server.Config {
	config := server.Config{
		Interface: o.Interface, Group: o.group(), Announce: cmp.Or(o.Meeting, udpcast.AllHosts),
		Port: o.SenderPort(), DataPort: o.ReceiverPort(), TTL: o.TTL, Broadcast: o.broadcast, Rate: o.rate,
		State: store.Memory, Logger: out.Logger(),
		OnReceipt: func(r server.Receipt) {
			out.Printf("%s %v %s", r.Outcome, r.Address, display.Printable(r.Detail))
		},
	}
	if o.blockSize > 0 && o.blockSize < sender.DefaultBlockSize {
		config.BlockSize = max(o.blockSize, wire.MinBlockSize)
	}
	return config
}

func (o *options) send(ctx context.Context, out *cli.Output, src *source, session udpcast.Session) error {
	s, err := server.Start(o.config(out))
	if err != nil {
		return err
	}
	defer s.Close()
	defer o.watchForUdpcast(out)()
	push, err := o.push(ctx, s, src, session)
	if err != nil {
		return err
	}
	out.Printf("sending to %v", s)
	if err := o.awaitStart(ctx, out, s); err != nil {
		push.Cancel()
		return err
	}
	push.Start()
	if !o.NoProgress {
		defer servercli.ShowProgress(out, s, 1)()
	}
	result, err := push.Wait(ctx)
	if err == nil || errors.Is(err, server.ErrIncomplete) || errors.Is(err, server.ErrNobodyAnswered) {
		o.showResult(out, result, err)
		return nil // as in udpcast, the receivers' failures are their own
	}
	return err
}

func (o *options) push(
	ctx context.Context, s *server.Server, src *source, session udpcast.Session,
) (*server.Push, error) {
	options := server.PushOptions{
		Name: fmt.Sprint("the data for port ", o.ReceiverPort()), Meta: session.Meta(), Held: true,
		Spool: min(maxSpool, disk.ScratchRoom()/2),
	}
	if o.oneWay {
		// Also a file goes in order, since a receiver may write to a pipe and have no room for it.
		options.OneWay, options.InOrder, options.Parity = true, true, o.parity
	} else if src.path != "" {
		return s.Push(src.path, options)
	}
	return s.PushStream(ctx, src, options)
}

func (o *options) showResult(out *cli.Output, result server.Result, err error) {
	sent := fmt.Sprintf("sent %s in %s", display.Size(result.Sent), display.Duration(result.Elapsed))
	switch {
	case err != nil:
		out.Alertf("%s; %s", display.Printable(err.Error()), sent)
	case o.oneWay:
		out.Printf("%s; nobody can confirm it", sent)
	default:
		out.Printf("%d confirmed; %s", result.Delivered, sent)
	}
}

// keyboard is standard input, unless the content comes from there.
func (o *options) keyboard() udpcast.Keyboard {
	if o.NoKeyboard {
		return udpcast.NoKeyboard
	}
	if o.File != "" {
		return udpcast.WatchKeyboard(os.Stdin)
	}
	terminal, err := os.Open("/dev/tty") // it stays open until the process ends
	if err != nil {
		return udpcast.NoKeyboard
	}
	return udpcast.WatchKeyboard(terminal)
}

// awaitStart returns once the session's push should start, has been started by a receiver's key, or has failed.
func (o *options) awaitStart(ctx context.Context, out *cli.Output, s *server.Server) error {
	keyboard := o.keyboard()
	defer keyboard.Close()
	if keyboard.Pressed != nil {
		out.Printf("press any key to start")
	}
	w, opened := wait{oneWay: o.oneWay}, time.Now()
	var firstAt time.Time
	for joinedAt, ticks := opened, time.Tick(lookEvery); ; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-keyboard.Pressed:
			w.key, keyboard.Pressed = true, nil
		case <-keyboard.Ended:
			w.inputEnded, keyboard.Ended = true, nil
		case <-ticks:
		}
		transfers, now := s.Transfers(), time.Now()
		if len(transfers) == 0 || !transfers[0].Held {
			return nil
		}
		// One may have had the content already, and be done.
		receivers := transfers[0].Receiving + transfers[0].Delivered
		if receivers > w.receivers {
			firstAt, joinedAt = cmp.Or(firstAt, now), now
			out.Printf("receivers: %d", receivers)
		}
		w.receivers, w.sinceOpen, w.sinceFirst = receivers, now.Sub(opened), now.Sub(firstAt)
		switch due := o.start.due(w); {
		case due && (o.oneWay || receivers > 0):
			return nil
		case due:
			return fmt.Errorf("%w: no receiver had come by the time of --autostart", errNoStart)
		case o.StartTimeout > 0 && now.Sub(joinedAt) >= o.StartTimeout:
			return fmt.Errorf("%w: --start-timeout passed with %d receivers", errNoStart, receivers)
		}
	}
}

// watchForUdpcast has real udpcast receivers show themselves. The server hears their answers and their broadcasts, and
// this what they send to the meeting group. It is only for a message, so it may fail.
func (o *options) watchForUdpcast(out *cli.Output) (stop func()) {
	network, err := udp.FindNetwork(udp.Choice{Interfaces: o.Interface, Group: o.MeetingGroup()})
	if err != nil {
		return func() {}
	}
	conn, err := udp.Open(udp.Options{
		Address: netip.AddrPortFrom(o.MeetingGroup(), o.SenderPort()), Shared: true, TTL: o.TTL,
		Group: o.MeetingGroup(), Interfaces: network.Interfaces,
	})
	if err != nil {
		return func() {}
	}
	o.Greet(conn, network.Interfaces, o.ReceiverPort(), wire.UdpcastReceiverProbe())
	go func() {
		for packets, _, err := conn.Read(); err == nil; packets, _, err = conn.Read() {
			for _, p := range packets {
				if wire.IsUdpcastReceiver(p.Data) {
					out.Logger().Warn(wire.UdpcastReceiverWarning, "address", p.From.Addr())
					return
				}
			}
		}
	}()
	return func() { conn.Close() }
}
