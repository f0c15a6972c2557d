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

// room is one drawing. Its first receiver has whatever only one of them has.
type room struct {
	Way                                 roomWay
	Content                             roomContent
	Receivers, Size                     int
	Update, Keys, Concentrator, Named   bool
	Loss, Fades                         bool
	NoMulticast, Restart                bool
	Server, FirstReceiver, LastReceiver untidiness

	t       *testing.T
	lan     *lab.LAN
	hosts   []*lab.Host       // that receive
	folder  map[string]string // what is sent, if it is a folder
	content []byte            // or else
}

func drawRoom(seed uint64) *room {
	random := rand.New(rand.NewPCG(seed, 0))
	sometimes := func() bool { return random.IntN(3) == 0 }
	r := &room{
		Way: roomWay(random.IntN(4)), Content: roomContent(random.IntN(4)),
		Receivers: 2 + random.IntN(3), Size: 300*kibibyte + random.IntN(2*mebibyte),
		Update: sometimes(), Keys: sometimes(), Concentrator: sometimes(), Named: sometimes(),
		Loss: !sometimes(), Fades: sometimes(), NoMulticast: sometimes(), Restart: sometimes(),
		Server:        drawUntidiness(random, serverTraits),
		FirstReceiver: drawUntidiness(random, receiverTraits), LastReceiver: drawUntidiness(random, receiverTraits),
	}
	if r.Content == ofStream && r.Way != byOneWay {
		r.Way = byPush
	}
	if r.Way == byOneWay { // nobody can ask for what it has missed
		r.Concentrator, r.Fades, r.NoMulticast, r.Restart = false, false, false, false
	}
	return r
}

func (r *room) String() string {
	drawn := *r
	drawn.t, drawn.lan, drawn.hosts, drawn.folder, drawn.content = nil, nil, nil, nil, nil
	text, _, _ := strings.Cut(fmt.Sprintf("%+v", drawn), " t:")
	return text + "}"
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
			r.t, r.lan = t, newLAN(t, lab.Options{Receivers: r.Receivers + 1})
			t.Logf("%v; again with -rooms 1 -rooms-from %d", r, seed)
			r.prepare()
			r.deliver()
			r.judge()
		})
	}
}

// prepare writes the files, and spoils the links and the hosts.
func (r *room) prepare() {
	t, server := r.t, r.lan.Server
	r.hosts = r.lan.Receivers[:r.Receivers]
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
	r.Server.apply(r, server)
	r.FirstReceiver.apply(r, r.hosts[0])
	r.LastReceiver.apply(r, r.hosts[r.Receivers-1])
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
	}
}

func (r *room) traitsOf(host *lab.Host) untidiness {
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

// run starts a shell line as the host's traits have it. The program takes the shell's place, so that signals reach it.
func (r *room) run(host *lab.Host, line string) command {
	return pipeline(r.t, host, r.traitsOf(host).shellPrefix()+"exec "+line)
}

func (r *room) keys(flags string) string {
	if r.Keys {
		return flags
	}
	return ""
}

func (r *room) startReceiver(host *lab.Host) command {
	flags := r.keys(receiverKeys + " --history history")
	if r.Concentrator {
		flags += " --nak-to " + r.lan.Receivers[r.Receivers].IP.String()
	}
	if r.Way == byPull {
		return r.run(host, "$cln get a -o inbox/ --json --timeout 90s"+strings.Replace(flags, " --history history", "", 1))
	}
	if r.Way == byOneWay {
		flags += " --silent"
	}
	return r.run(host, "$cln listen --dir inbox --on-exists replace --json"+flags)
}

func (r *room) startSender() command {
	flags := fmt.Sprint(" --json --expect ", r.Receivers)
	if r.Way == byOneWay {
		flags = " --json --one-way --fec 40% --repeat 2"
	}
	if r.Named {
		flags += " --to "
		for _, host := range r.hosts {
			flags += host.IP.String() + ","
		}
	}
	switch {
	case r.Way == byQueue:
		return r.run(r.lan.Server, "$srv submit served/a --wait"+flags)
	case r.Content == ofStream:
		return r.run(r.lan.Server, "$srv send - --name a --rate 20M < <(cat served/a)"+flags+r.keys(senderKeys))
	}
	return r.run(r.lan.Server, "$srv send served/a --rate 20M"+flags+r.keys(senderKeys))
}

// deliver runs the commands, each of which must succeed, and checks what the sender says.
func (r *room) deliver() {
	t := r.t
	if r.Concentrator {
		concentrate(t, r.lan.Receivers[r.Receivers], r.lan.Server, strings.Fields(r.keys("--key-file keys/shared.key"))...)
	}
	if r.Way == byPull || r.Way == byQueue {
		server := r.run(r.lan.Server, "$srv serve served --rate 20M"+r.keys(senderKeys)).prints("serving")
		defer func() { server.interrupt().succeeds() }()
	}
	var receivers []command
	for _, host := range r.hosts {
		receivers = append(receivers, r.startReceiver(host))
		r.traitsOf(host).started(r, host, receivers[len(receivers)-1])
	}
	var sender command
	if r.Way != byPull {
		for _, listener := range receivers {
			listener.prints("listening")
		}
		sender = r.startSender()
	}
	if r.Restart {
		receivers[0].prints(`"event":"start"`)
		must(t, receivers[0].Kill())
		receivers[0] = r.startReceiver(r.hosts[0])
	}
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
		t.Errorf("%d receivers are reported as %+v, with %+v", r.Receivers, outcome, sender.events("receipt"))
	}
}

// judge wants the right bytes in the right places and nothing beside them, at a bounded cost.
func (r *room) judge() {
	for _, host := range r.hosts {
		if r.folder != nil {
			wantFolder(r.t, host, "inbox/a", r.folder)
		} else {
			wantFile(r.t, host, "inbox/a", r.content)
		}
		eventually(r.t, "nothing else is in "+host.Name+"'s inbox", func() bool {
			entries, _ := os.ReadDir(at(host, inbox))
			return len(entries) == 1
		})
	}
	// Each copy may cost 1.6 times the content. One that starts late or afresh may need another.
	copies := 1.0
	for _, another := range []bool{r.NoMulticast, r.Restart, r.Way == byPull} {
		if another {
			copies++
		}
	}
	if r.Way == byPull {
		copies += float64(r.Receivers - 2) // on a busy machine, each may start after the last has ended
	}
	if r.Way == byOneWay {
		copies = 2.2
	}
	cost, bound := sent(r.t, r.lan.Server).Bytes, int64(1.6*copies*float64(r.Size))+200*kibibyte
	if cost > bound {
		r.t.Errorf("%d bytes were sent for %d, want at most %d", cost, r.Size, bound)
	}
}
