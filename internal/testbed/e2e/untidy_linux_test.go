package e2e

// What real hosts have and a lab's do not, for the random rooms.

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strings"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

var withFUSE = flag.Bool("rooms-fuse", false, "also draw exFAT sticks and shared homes, with exfat-fuse and bindfs")

// trait is one way in which a host is untidy. A new one needs only an entry in a table below.
type trait struct {
	name    string
	fits    func(*room) bool // nil if it goes with everything
	cutsOff bool             // for a while, so that what was sent meanwhile is sent again

	prepare func(*room, *lab.Host)          // before any program runs
	cards   func(*room, *lab.Host) []string // commands for ip, whenever eth0 has got its address
	shell   func(*room) string              // comes before each command
	started func(*room, *lab.Host)          // once its program runs
	during  func(*room, *lab.Host)          // once data flows
}

func onIPv4(r *room) bool { return !r.IPv6 }

// hostTraits are for servers and receivers.
var hostTraits = []*trait{
	{name: "second address", cards: func(r *room, host *lab.Host) []string {
		return []string{"address add " + r.otherAddress(host, 1) + " dev eth0"}
	}},
	{name: "second card on the LAN", cards: func(r *room, host *lab.Host) []string {
		return []string{"link add wlan0 link eth0 up type macvlan", "address add " + r.otherAddress(host, 2) + " dev wlan0"}
	}},
	{name: "many bridges", fits: onIPv4, prepare: func(r *room, host *lab.Host) {
		var lines []string
		for n := range 22 {
			lines = append(lines, fmt.Sprintf("link add br%d up type bridge", n),
				fmt.Sprintf("address add 172.%d.0.1/16 brd + dev br%d", 17+n, n))
		}
		runIP(r.t, host, lines...)
	}},
	{name: "no home", shell: func(*room) string { return "export TMPDIR=$HOME; unset HOME; " }},
	{
		name: "adapter put back", cutsOff: true, fits: func(r *room) bool { return !r.IPv6 && r.Way != byOneWay },
		during: func(r *room, host *lab.Host) {
			if host == r.lan.Server {
				r.sentEarlier = sent(r.t, host).Bytes
			}
			must(r.t, host.Replace())
			r.connect(host)
		},
	},
}

var serverTraits = slices.Concat(hostTraits, []*trait{
	{
		name: "source moved aside", fits: func(r *room) bool { return r.Way == byPush && r.Content < ofFolder },
		during: func(r *room, host *lab.Host) {
			must(r.t, os.Chmod(at(host, "served/a"), 0o400))
			must(r.t, os.Rename(at(host, "served/a"), at(host, "served/a.old")))
		},
	},
	{name: "home on a share", fits: func(*room) bool { return *withFUSE }, prepare: func(r *room, host *lab.Host) {
		r.mountFUSE(host, ".local", "bindfs", "--multithreaded", "--enable-lock-forwarding", r.t.TempDir())
	}},
})

var receiverTraits = slices.Concat(hostTraits, []*trait{
	{
		name: "late address", fits: onIPv4,
		prepare: func(r *room, host *lab.Host) { r.waiting[host] = true },
		started: func(r *room, host *lab.Host) {
			giveLease(r.t, host)
			r.connect(host)
			if r.Way == byOneWay { // nothing is sent again
				awaitJoin(r.t, host)
			}
		},
	},
	{
		name: "on the server's second subnet", fits: func(r *room) bool { return !r.IPv6 && !r.Named },
		prepare: func(r *room, _ *lab.Host) { r.secondSubnet = true },
		cards: func(_ *room, host *lab.Host) []string {
			return []string{"address flush dev eth0", fmt.Sprintf("address add 192.168.10.%d/24 brd + dev eth0",
				10+host.IP.As4()[3])}
		},
	},
	{
		name: "card with no address", fits: func(r *room) bool { return r.Way == byOneWay && !r.IPv6 && !r.Named },
		cards: func(*room, *lab.Host) []string { return []string{"address flush dev eth0"} },
	},
	{name: "no run bit", shell: func(*room) string { return "umask 111; " }},
	{name: "limit on file size", shell: func(r *room) string {
		return fmt.Sprintf("ulimit -f %d; ", max(r.largest, mebibyte)/kibibyte+1) // a folder's piece must fit
	}, fits: func(r *room) bool { return r.Content != ofStream }}, // whose size is not known in time
	{name: "small disk", prepare: func(r *room, host *lab.Host) {
		// The manual asks for the content, a folder's piece, and the listener's reserve.
		size := r.Size + 512*kibibyte
		if r.Update {
			size += r.largest
		}
		if r.Content == ofFolder {
			size += mebibyte
		}
		mountDisk(r.t, host, inbox, fmt.Sprint(size*21/20))
	}},
	{name: "exFAT stick", fits: func(*room) bool { return *withFUSE }, prepare: func(r *room, host *lab.Host) {
		start(r.t, host, "bash", "-c", "truncate -s 32M disk && mkfs.exfat disk").succeeds()
		r.mountFUSE(host, inbox, "mount.exfat-fuse", loopDevice(r.t, host))
		r.coarse[host] = true
	}},
	{
		name: "mount points in the folder", fits: func(r *room) bool { return r.Content == ofFolder },
		prepare: func(r *room, host *lab.Host) {
			mountDisk(r.t, host, "inbox/a", "16m")
			mountDisk(r.t, host, "inbox/a/small", "1m")
		},
	},
})

func (t *trait) String() string { return t.name + "," }

// drawTraits takes each that fits the room with a chance of one in five.
func drawTraits(random *rand.Rand, r *room, from []*trait) []*trait {
	return slices.DeleteFunc(slices.Clone(from), func(t *trait) bool {
		return random.IntN(5) > 0 || t.fits != nil && !t.fits(r)
	})
}

// otherAddress is one more on the host's LAN, as ip takes it.
func (r *room) otherAddress(host *lab.Host, n int) string {
	own := host.IP.As4()
	if r.IPv6 {
		return fmt.Sprintf("fd77::%d:%d:%d/64 nodad", n, own[2], own[3])
	}
	return fmt.Sprintf("10.77.%d.%d/16 brd +", 10*n+int(own[2]), own[3])
}

// connect gives a host its addresses and cards beyond the first.
func (r *room) connect(host *lab.Host) {
	var lines []string
	for _, t := range r.traitsOf(host) {
		if t.cards != nil {
			lines = append(lines, t.cards(r, host)...)
		}
	}
	if host == r.lan.Server && r.secondSubnet {
		lines = append(lines, "address add 192.168.10.1/24 brd + dev eth0")
	}
	runIP(r.t, host, lines...)
}

// mountFUSE runs a program that mounts on a host's folder, until the test ends.
func (r *room) mountFUSE(host *lab.Host, folder string, command ...string) {
	must(r.t, os.MkdirAll(at(host, folder), 0o755))
	out, err := exec.CommandContext(r.t.Context(), command[0], append(command[1:], at(host, folder))...).CombinedOutput()
	if err != nil {
		r.t.Fatalf("%s: %v: %s", strings.Join(command, " "), err, out)
	}
	r.t.Cleanup(unmounter(host, folder))
}
