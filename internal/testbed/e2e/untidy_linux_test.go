package e2e

// What real hosts have and a lab's do not, for the random rooms.

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

type trait string

const (
	secondAddress trait = "second address"
	secondCard    trait = "second card on the LAN"
	manyBridges   trait = "many bridges"
	lateAddress   trait = "late address"
	noHome        trait = "no home"
	smallDisk     trait = "small disk"
)

var (
	serverTraits   = []trait{secondAddress, secondCard, manyBridges, noHome}
	receiverTraits = []trait{secondAddress, secondCard, manyBridges, noHome, lateAddress, smallDisk}
)

// untidiness is the traits of one host.
type untidiness []trait

func drawUntidiness(random *rand.Rand, from []trait) untidiness {
	return slices.DeleteFunc(slices.Clone(from), func(trait) bool { return random.IntN(4) > 0 })
}

// otherAddress is one more on the host's LAN.
func otherAddress(host *lab.Host, n int) string {
	own := host.IP.As4()
	return fmt.Sprintf("10.77.%d.%d/16", 10*n+int(own[2]), own[3])
}

func configure(r *room, host *lab.Host, commands string) {
	start(r.t, host, "bash", "-c", `ip -batch - <<<"$0"`, commands).succeeds()
}

// apply gives a host its traits, before any program runs.
func (u untidiness) apply(r *room, host *lab.Host) {
	if slices.Contains(u, smallDisk) {
		room := r.Size*5/4 + 512*kibibyte
		if r.Update {
			room += r.Size
		}
		must(r.t, os.MkdirAll(at(host, inbox), 0o755))
		must(r.t, unix.Mount("tmpfs", at(host, inbox), "tmpfs", 0, fmt.Sprint("size=", room*21/20)))
		r.t.Cleanup(func() { must(r.t, unix.Unmount(at(host, inbox), unix.MNT_DETACH)) })
	}
	if slices.Contains(u, lateAddress) {
		configure(r, host, "address flush dev eth0")
	} else {
		u.connect(r, host)
	}
}

// connect adds the addresses and cards beyond the first.
func (u untidiness) connect(r *room, host *lab.Host) {
	var commands strings.Builder
	if slices.Contains(u, secondAddress) {
		fmt.Fprintf(&commands, "address add %s dev eth0\n", otherAddress(host, 1))
	}
	if slices.Contains(u, secondCard) {
		fmt.Fprintf(&commands, "link add wlan0 link eth0 up type macvlan\naddress add %s brd + dev wlan0\n",
			otherAddress(host, 2))
	}
	for n := range 22 {
		if slices.Contains(u, manyBridges) {
			fmt.Fprintf(&commands, "link add br%[1]d up type bridge\naddress add 172.%[2]d.0.1/16 brd + dev br%[1]d\n", n, 17+n)
		}
	}
	configure(r, host, commands.String())
}

func (u untidiness) shellPrefix() string {
	if slices.Contains(u, noHome) {
		return "export TMPDIR=$HOME; unset HOME; "
	}
	return ""
}

// started does what happens to a host once its receiver runs.
func (u untidiness) started(r *room, host *lab.Host, receiver command) {
	if !slices.Contains(u, lateAddress) {
		return
	}
	if r.Way != byPull {
		receiver.prints("")
	}
	configure(r, host, fmt.Sprintf("address add %v/16 brd + dev eth0", host.IP))
	u.connect(r, host)
}
