package e2e

// Rooms drawn at random from features and from untidy hosts, all judged alike.

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

var (
	roomCount = flag.Int("rooms", 0, "how many random rooms to run; by default 3, or 16 in a long run")
	firstRoom = flag.Uint64("rooms-from", 0, "the seed of the first")
)

type roomWay int

const (
	byPush roomWay = iota
	byPull
	byQueue
	byOneWay
)

type roomContent int

const (
	ofNoise roomContent = iota
	ofMixture
	ofFolder
	ofStream
)

// drawing is what a seed chooses. The first receiver has whatever only one of them has.
type drawing struct {
	Way                                     roomWay
	Content                                 roomContent
	Receivers, Size                         int
	Update, Keys, Concentrator, Named, IPv6 bool
	Loss, Fades, NoMulticast                bool
	Restart, ServerRestart                  bool
	Server, FirstReceiver, LastReceiver     []*trait
}

// room is a drawing that is being run.
type room struct {
	drawing
	t       *testing.T
	lan     *lab.LAN
	hosts   []*lab.Host       // that receive
	folder  map[string]string // what is sent, if it is a folder
	content []byte            // or else
	largest int               // file

	// What traits leave.
	waiting, coarse map[*lab.Host]bool // for a lease; in times and modes
	secondSubnet    bool
	sentEarlier     int64 // by an adapter that is gone
}

func drawRoom(seed uint64) *room {
	random := rand.New(rand.NewPCG(seed, 0))
	sometimes := func() bool { return random.IntN(3) == 0 }
	r := &room{waiting: map[*lab.Host]bool{}, coarse: map[*lab.Host]bool{}, drawing: drawing{
		Way: roomWay(random.IntN(4)), Content: roomContent(random.IntN(4)),
		Receivers: 2 + random.IntN(3), Size: 300*kibibyte + random.IntN(2*mebibyte),
		Update: sometimes(), Keys: sometimes(), Concentrator: sometimes(), Named: sometimes(),
		IPv6: random.IntN(6) == 0, Loss: !sometimes(), Fades: sometimes(), NoMulticast: sometimes(),
		Restart: sometimes(), ServerRestart: sometimes(),
	}}
	if r.Content == ofStream && r.Way != byOneWay {
		r.Way = byPush
	}
	if r.Way == byOneWay { // nobody can ask for what it has missed
		r.Concentrator, r.Fades, r.NoMulticast, r.Restart = false, false, false, false
	}
	r.ServerRestart = r.ServerRestart && r.served()
	r.Server = drawTraits(random, r, serverTraits)
	r.FirstReceiver, r.LastReceiver = drawTraits(random, r, receiverTraits), drawTraits(random, r, receiverTraits)
	return r
}

func TestRandomRooms(t *testing.T) {
	t.Parallel()
	count := *roomCount
	if count == 0 {
		count = sized(3, 16)
	}
	for seed := *firstRoom; seed < *firstRoom+uint64(count); seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			r := drawRoom(seed)
			r.t, r.lan = t, newLAN(t, lab.Options{Receivers: r.Receivers + 1, IPv6: r.IPv6})
			t.Logf("%+v; again with -rooms 1 -rooms-from %d", r.drawing, seed)
			r.writeFiles()
			r.spoil()
			r.deliver()
			r.judge()
		})
	}
}

func (r *room) served() bool { return r.Way == byPull || r.Way == byQueue }

func (r *room) writeFiles() {
	t, server := r.t, r.lan.Server
	r.hosts, r.largest = r.lan.Receivers[:r.Receivers], r.Size
	switch r.Content {
	case ofFolder:
		writeFile(t, server, "served/a/large", r.Size)
		r.Size += writeSmallFiles(t, server, "served/a/small", 40)
		r.folder = inventory(t, server, "served/a")
	case ofNoise:
		r.content = writeFile(t, server, "served/a", r.Size)
	default:
		r.content = writeMixed(t, server, "served/a", r.Size)
	}
	if r.Keys {
		shareKeys(t, r.lan)
	}
}

// spoil makes the hosts untidy and the links lossy, and gives the receivers their older versions.
func (r *room) spoil() {
	t := r.t
	r.eachTrait(func(t *trait) func(*room, *lab.Host) { return t.prepare }, r.lan.Hosts()...)
	for _, host := range r.lan.Hosts() {
		if r.waiting[host] {
			runIP(t, host, "address flush dev eth0")
		} else {
			r.connect(host)
		}
	}
	for _, host := range r.hosts {
		must(t, os.MkdirAll(at(host, inbox), 0o755))
		if r.Update && r.folder != nil {
			writeFile(t, host, "inbox/a/large", 100*kibibyte)
		} else if r.Update {
			writeOlder(t, host, "inbox/a", r.content, 1000, 3, 5000)
		}
		if r.Loss {
			must(t, host.Lose(3, "udp dport 6121"))
		}
		if r.Fades {
			must(t, host.Fade(4, 30*time.Millisecond, 1700))
		}
	}
	if r.NoMulticast {
		must(t, r.hosts[0].Drop("ip daddr 224.0.0.0/4"))
		must(t, r.hosts[0].Drop("ip6 daddr ff15::/16"))
	}
}

func (r *room) traitsOf(host *lab.Host) []*trait {
	switch host {
	case r.lan.Server:
		return r.Server
	case r.hosts[0]:
		return r.FirstReceiver
	case r.hosts[r.Receivers-1]:
		return r.LastReceiver
	}
	return nil
}

// eachTrait takes one step of every trait that the hosts have.
func (r *room) eachTrait(step func(*trait) func(*room, *lab.Host), hosts ...*lab.Host) {
	for _, host := range hosts {
		for _, t := range r.traitsOf(host) {
			if do := step(t); do != nil {
				do(r, host)
			}
		}
	}
}

// run starts a shell line as the host's traits have it. The program takes the shell's place, so that signals reach it.
func (r *room) run(host *lab.Host, line string) command {
	var prefix strings.Builder
	for _, t := range r.traitsOf(host) {
		if t.shell != nil {
			prefix.WriteString(t.shell(r))
		}
	}
	return pipeline(r.t, host, prefix.String()+"exec "+line)
}

// network returns the flags that every program needs, with those keys.
func (r *room) network(keys string) (flags string) {
	if r.IPv6 {
		flags = " --group ff15::1235"
	}
	if r.Keys {
		flags += keys
	}
	return flags
}

func (r *room) address(host *lab.Host) string {
	if r.IPv6 {
		return host.IPv6.String()
	}
	return host.IP.String()
}

func (r *room) startReceiver(host *lab.Host) command {
	flags := r.network(receiverKeys)
	if r.Concentrator {
		flags += " --nak-to " + r.address(r.lan.Receivers[r.Receivers])
	}
	if r.Way == byPull {
		return r.run(host, "$cln get a -o inbox/ --json --timeout 90s"+flags)
	}
	if r.Keys {
		flags += " --history history"
	}
	if r.Way == byOneWay {
		flags += " --silent"
	}
	return r.run(host, "$cln listen --dir inbox --on-exists replace --json"+flags)
}

func (r *room) startConcentrator() {
	line := "$srv concentrate --upstream " + r.address(r.lan.Server)
	if r.Keys {
		line += " --key-file keys/shared.key"
	}
	r.run(r.lan.Receivers[r.Receivers], line).prints("concentrating")
}

func (r *room) startServer() command {
	return r.run(r.lan.Server, "$srv serve served --rate 20M"+r.network(senderKeys)).prints("serving")
}

func (r *room) startSender() command {
	flags := fmt.Sprint(" --json --expect ", r.Receivers)
	if r.Way == byOneWay {
		flags = " --json --one-way --fec 40% --repeat 2"
	}
	if r.Named {
		flags += " --to "
		for _, host := range r.hosts {
			flags += r.address(host) + ","
		}
	}
	switch {
	case r.Way == byQueue:
		return r.run(r.lan.Server, "$srv submit served/a --wait"+flags)
	case r.Content == ofStream:
		return r.run(r.lan.Server, "$srv send - --name a --rate 20M < <(cat served/a)"+flags+r.network(senderKeys))
	}
	return r.run(r.lan.Server, "$srv send served/a --rate 20M"+flags+r.network(senderKeys))
}

// deliver runs the commands, each of which must succeed, and checks what the sender says.
func (r *room) deliver() {
	var server, sender command
	if r.Concentrator {
		r.startConcentrator()
	}
	if r.served() {
		server = r.startServer()
		defer func() { server.interrupt().succeeds() }()
	}
	var receivers []command
	for at, host := range r.hosts {
		receivers = append(receivers, r.startReceiver(host))
		if r.Way != byPull {
			receivers[at].prints("listening")
		}
		r.eachTrait(func(t *trait) func(*room, *lab.Host) { return t.started }, host)
	}
	if r.Way != byPull {
		sender = r.startSender()
	}
	receivers[0].prints(`"event":"start"`)
	if r.Restart {
		must(r.t, receivers[0].Kill())
		receivers[0] = r.startReceiver(r.hosts[0])
	}
	if r.ServerRestart {
		if r.Way != byPull {
			sender.prints(`"event":"queued"`) // or it cannot know that its job was taken, and rightly fails
		}
		must(r.t, server.Kill())
		server = r.startServer()
	}
	r.eachTrait(func(t *trait) func(*room, *lab.Host) { return t.during }, r.lan.Hosts()...)
	r.awaitEnd(sender, receivers)
}

func (r *room) awaitEnd(sender command, receivers []command) {
	if r.Way == byPull {
		for _, get := range receivers {
			get.succeeds()
		}
		return
	}
	outcome := sender.succeeds().onlyEvent("sent")
	if r.Way == byOneWay {
		for _, listener := range receivers {
			listener.prints(`"event":"done"`)
		}
	} else if outcome.Delivered != r.Receivers || len(sender.events("receipt")) != r.Receivers {
		r.t.Errorf("%d receivers are reported as %+v, with %+v", r.Receivers, outcome, sender.events("receipt"))
	}
}

// judge wants the right bytes in the right places and nothing beside them, at a bounded cost.
func (r *room) judge() {
	for _, host := range r.hosts {
		r.judgeContent(host)
		eventually(r.t, "nothing else is in "+host.Name+"'s inbox", func() bool {
			entries, _ := os.ReadDir(at(host, inbox))
			return len(entries) == 1
		})
	}
	// Each copy may cost 1.6 times the content. Whoever starts late or afresh, or is cut off, may need another.
	copies := 1.0
	for _, another := range []bool{r.NoMulticast, r.Restart, r.ServerRestart} {
		if another {
			copies++
		}
	}
	r.eachTrait(func(t *trait) func(*room, *lab.Host) {
		if t.cutsOff {
			copies++
		}
		return nil
	}, r.lan.Hosts()...)
	if r.Way == byPull {
		copies += float64(r.Receivers - 1) // on a busy machine, each may start after the last has ended
	}
	if r.Way == byOneWay {
		copies = 2.2
	}
	cost, bound := r.sentEarlier+sent(r.t, r.lan.Server).Bytes, int64(1.6*copies*float64(r.Size))+200*kibibyte
	if r.NoMulticast {
		bound += int64(r.Size) // what it asks for is multicast for a second, until that has proved in vain
	}
	if cost > bound {
		r.t.Errorf("%d bytes were sent for %d, want at most %d", cost, r.Size, bound)
	}
}

func (r *room) judgeContent(host *lab.Host) {
	switch {
	case r.folder == nil:
		wantFile(r.t, host, "inbox/a", r.content)
	case r.coarse[host]:
		start(r.t, host, "diff", "-r", "inbox/a", at(r.lan.Server, "served/a")).succeeds()
	default:
		wantFolder(r.t, host, "inbox/a", r.folder)
	}
}
