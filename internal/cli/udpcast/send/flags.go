// Package send is udp-sender: one held push, or stream, of package server.
package send

import (
	"cmp"
	"errors"
	"math"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/cli/udpcast"
)

// options is the command line.
type options struct {
	udpcast.Common
	start startRule

	data      netip.Addr
	broadcast bool
	rate      int64
	oneWay    bool
	parity    float64
	blockSize int
}

// Program returns udp-sender.
func Program() udpcast.Program {
	o := new(options)
	return udpcast.Program{
		Name: "udp-sender", Purpose: "Send a file, a disk or standard input to all who run udp-receiver.",
		Common: &o.Common, Flags: o.flags(), Run: o.run,
	}
}

func (o *options) flags() []udpcast.Flag {
	const noDaemon = "run udp-sender in a loop, or use 'cfdpsrv serve'"
	return append(o.Flags('T'), []udpcast.Flag{
		{Names: "min-receivers min-clients", Letter: 'C', Value: "N", Help: "start once so many have come",
			Set: udpcast.Number(&o.start.minReceivers, math.MaxInt32)},
		{Names: "min-wait", Letter: 'w', Value: "SECONDS", Help: "but no sooner than this after the first",
			Set: udpcast.Time(&o.start.minWait, time.Second)},
		{Names: "max-wait", Letter: 'W', Value: "SECONDS", Help: "and no later than this after the first",
			Set: udpcast.Time(&o.start.maxWait, time.Second)},
		{Names: "autostart", Letter: 'S', Value: "N", Help: "start after so many more announcements",
			Set: udpcast.Number(&o.start.announcements, math.MaxInt32)},
		{Names: "rexmit-hello-interval", Letter: 'H', Value: "MS", Help: "what each of those counts for; default 1000",
			Set: udpcast.Time(&o.start.announcementGap, time.Millisecond)},
		{Names: "mcast-data-address mcast_data_address mcast-address mcast_address", Letter: 'm', Value: "HOST",
			Help: "the group, or the one machine, that data goes to", Set: udpcast.Address(&o.data)},
		{Names: "broadcast", Letter: 'B', Help: "broadcast the data", Set: udpcast.Switch(&o.broadcast)},
		{Names: "max-bitrate max_bitrate", Letter: 'r', Value: "RATE", Help: "the most bits a second, such as 40m",
			Set: o.setRate},
		{Names: "async", Letter: 'a', Help: "there is no way back", Set: udpcast.Switch(&o.oneWay)},
		{Names: "fec", Letter: 'F', Value: "SxR/K", Help: "with --async, add R parity blocks to K", Set: o.setParity},
		{Names: "blocksize", Letter: 'b', Value: "BYTES", Help: "the data in a packet; at most 1408",
			Set: udpcast.Number(&o.blockSize, math.MaxInt32)},

		{Names: "full-duplex", Letter: 'd'},
		{Names: "half-duplex", Letter: 'c'},
		{Names: "nopointopoint nopoint-to-point nopoint_to_point", Letter: '2'},
		{Names: "slice-size default-slice-size", Value: "N"},
		{Names: "min-slice-size", Value: "N"},
		{Names: "max-slice-size", Value: "N"},
		{Names: "rehello-offset", Letter: 'Y', Value: "N"},
		{Names: "retries-until-drop retriesUntilDrop", Letter: 'R', Value: "N"},
		{Names: "autorate", Letter: 'A'},
		{Names: "sendbuf", Letter: 's', Value: "SIZE"},
		{Names: "bw-period", Letter: 'I', Value: "SECONDS"},
		{Names: "print-seed", Exact: true},

		{Names: "streaming", Letter: 'Z', Refusal: "a receiver takes only the whole, verified; leave it out"},
		{Names: "rate-governor", Letter: 'g', Value: "MODULE", Refusal: "no plug-ins are loaded; use --max-bitrate"},
		{Names: "pointopoint point-to-point point_to_point", Letter: '1',
			Refusal: "give the receiver's address as --mcast-data-address"},
		{Names: "daemon-mode", Letter: 'D', Refusal: noDaemon},
		{Names: "pid-file", Value: "PATH", Refusal: noDaemon},
		{Names: "kill", Letter: 'K', Refusal: "stop the sender with SIGTERM"},
	}...)
}

func (o *options) setRate(value string) error {
	value = strings.ToLower(strings.TrimSpace(value))
	digits := strings.TrimRight(value, "kmg")
	scale, known := map[string]float64{"": 1, "k": 1e3, "m": 1e6, "g": 1e9}[value[len(digits):]]
	number, err := strconv.ParseFloat(cmp.Or(digits, "0"), 64)
	if rate := number * scale; err != nil || !known || !(rate >= 0 && rate <= 1e13) {
		return errors.New("give bits a second, with k, m or g after them")
	}
	o.rate = int64(number * scale)
	return nil
}

// setParity ignores how many stripes are interleaved, since ours always are more.
func (o *options) setParity(value string) error {
	parts := regexp.MustCompile(`^(?:\d+x)?(\d{1,4})(?:/0*([1-9]\d{0,3}))?$`).FindStringSubmatch(strings.TrimSpace(value))
	if parts == nil {
		return errors.New("give it as 8x8 or 8x8/128")
	}
	rows, _ := strconv.Atoi(parts[1]) // the pattern has checked both
	blocks, _ := strconv.Atoi(cmp.Or(parts[2], "128"))
	o.parity = float64(rows) / float64(blocks)
	return nil
}
