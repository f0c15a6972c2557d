// Package receive is udp-receiver. It finds the sender's session, and has package client listen for that one push.
package receive

import (
	"time"

	"github.com/coherentcast/cfdp/internal/cli/udpcast"
)

// options is the command line.
type options struct {
	udpcast.Common
	passive bool
	timeout time.Duration
}

// Program returns udp-receiver.
func Program() udpcast.Program {
	o := new(options)
	flags := append(o.Flags('s'), []udpcast.Flag{
		{Names: "receive-timeout", Value: "SECONDS", Help: "give up without progress for so long; default 30",
			Set: udpcast.Time(&o.timeout, time.Second)},
		{Names: "passive", Letter: 'd', Help: "send nothing", Set: udpcast.Switch(&o.passive)},

		{Names: "nosync", Letter: 'n'},
		{Names: "sync", Letter: 'y'},
		{Names: "rcvbuf", Letter: 'b', Value: "SIZE"},
		{Names: "exit-wait exitWait", Letter: 'w', Value: "MS"},

		{Names: "ignore-lost-data", Letter: 'Z', Refusal: "only verified data is written; leave it out"},
	}...)
	return udpcast.Program{
		Name: "udp-receiver", Purpose: "Write what udp-sender sends to a file, a disk or standard output.",
		Common: &o.Common, Flags: flags, Run: o.run,
	}
}
