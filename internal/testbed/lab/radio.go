package lab

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"time"
)

// This file makes a link behave as radio and satellite links do.

// Fade loses all the UDP that arrives, in outages of that length which begin at random. They take about that share of
// the time while packets come at the given rate. [Link.Heal] ends it.
func (l *Link) Fade(percent float64, outage time.Duration, packetsPerSecond float64) error {
	if !(percent > 0 && percent < 100) || outage < time.Millisecond || !(packetsPerSecond > 0) {
		return fmt.Errorf("%v%% in outages of %v: want 0 to 100, a millisecond or more, and a rate", percent, outage)
	}
	const scale = 1_000_000
	packetsBetween := outage.Seconds() * packetsPerSecond * (100 - percent) / percent
	odds := min(max(int(math.Round(scale/packetsBetween)), 1), scale)
	// An outage is an entry in a set, which expires by itself.
	return l.host.namespace.run(fmt.Sprintf(`add table netdev %[1]s
add chain netdev %[1]s fades { type filter hook ingress device %[1]s priority 0; }
add set netdev %[1]s outage { type inet_proto; flags dynamic, timeout; }
add rule netdev %[1]s fades meta l4proto udp counter
add rule netdev %[1]s fades meta l4proto @outage counter drop
add rule netdev %[1]s fades meta l4proto udp numgen random mod %[2]d <= %[3]d \
	update @outage { meta l4proto timeout %[4]dms }
`, l.Interface, scale, odds-1, outage.Milliseconds()), "nft", "-f", "-")
}

var packetCounter = regexp.MustCompile(`counter packets (\d+)`)

// Faded returns the percentage of packets that [Link.Fade] has taken so far.
func (l *Link) Faded() (percent float64, err error) {
	var rules []byte
	err = l.host.namespace.do(func() (err error) {
		rules, err = runTool("", "nft", "list", "chain", "netdev", l.Interface, "fades")
		return err
	})
	counters := packetCounter.FindAllStringSubmatch(string(rules), -1)
	if err != nil || len(counters) != 2 {
		return 0, errors.Join(errors.New("the link has no fades to count"), err)
	}
	arrived, _ := strconv.ParseFloat(counters[0][1], 64) // both are digits
	lost, _ := strconv.ParseFloat(counters[1][1], 64)
	return 100 * lost / max(arrived, 1), nil
}

// CapMulticast limits only the IPv4 multicast that the host receives, as a Wi-Fi access point's basic rate does.
// It queues 64 packets, and drops the rest.
func (l *Link) CapMulticast(bitsPerSecond int64) error {
	return l.host.lan.switchNS.run(fmt.Sprintf(`qdisc replace dev %[1]s root handle 1: htb
class add dev %[1]s parent 1: classid 1:1 htb rate %[2]dbit burst 16000 cburst 16000 quantum 1514
qdisc add dev %[1]s parent 1:1 pfifo limit 64
filter add dev %[1]s parent 1: protocol ip u32 match ip dst 224.0.0.0/4 flowid 1:1
`, l.port, bitsPerSecond), "tc", "-batch", "-")
}

// CapThinPort is [Link.CapPort] for a link of kilobits, such as a satellite's way back. It queues half a second.
func (l *Link) CapThinPort(bitsPerSecond int64) error {
	return l.host.lan.switchNS.run("", "tc", "qdisc", "replace", "dev", l.port, "root", "tbf",
		"rate", fmt.Sprintf("%dbit", bitsPerSecond), "burst", "3000", "latency", "500ms")
}
