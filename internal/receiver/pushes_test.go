package receiver

import (
	"testing"

	"github.com/coherentcast/cfdp/internal/wire"
)

func TestInOrderAPushWaitsForAllThatItFollows(t *testing.T) {
	g := newRig()
	g.config.InOrder = true
	table := &New(g.config).pushes
	first, second := &wire.Ticket{Number: 1}, &wire.Ticket{Number: 2, Follows: 1}
	third := &wire.Ticket{Number: 3, Follows: 2}
	table.postpone(epoch, rigServer, third)
	expect(t, "next while the others are unheard", table.isNext(epoch.Add(orderTimeout), rigServer, third), false)
	expect(t, "next after the time-out", table.isNext(epoch.Add(orderTimeout+1), rigServer, third), true)
	table.postpone(epoch, rigServer, first)
	table.settle(epoch, rigServer, second)
	expect(t, "next while the first waits", table.isNext(epoch.Add(orderTimeout+1), rigServer, third), false)
	table.settle(epoch, rigServer, first)
	expect(t, "next once that is taken", table.isNext(epoch, rigServer, third), true)
}
