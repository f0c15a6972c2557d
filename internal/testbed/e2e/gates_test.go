package e2e

// Helpers that keep a transfer from ending before the test has acted, so that no test races the product.

import (
	"errors"
	"fmt"
	"math/bits"
	"net"
	"net/netip"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// cut is a switch port that passes only so many bytes from a host. The host goes on sending, and all that is lost.
type cut struct {
	t     *testing.T
	host  *lab.Host
	limit int64 // of the host's count of bytes sent, less those lost
}

func cutAfter(t *testing.T, host *lab.Host, bytes int64) *cut {
	t.Helper()
	c := &cut{t, host, sent(t, host).Bytes}
	c.passMore(bytes)
	return c
}

func (c *cut) passMore(bytes int64) {
	c.t.Helper()
	must(c.t, c.host.CutAfter(bytes))
	c.limit += bytes
}

// await returns once the host has sent all that may pass.
func (c *cut) await() {
	c.t.Helper()
	awaitSent(c.t, c.host, c.limit)
}

// awaitSaved returns once a receiver's record has so many bytes.
func (c *cut) awaitSaved(host *lab.Host, record string, bytes int64) {
	c.t.Helper()
	retryAt := time.Now().Add(5 * time.Second)
	eventually(c.t, fmt.Sprintf("%s has saved %d bytes", host.Name, bytes), func() bool {
		// A receiver skips a record while its disk is busy, and writes the next only after more data.
		if time.Now().After(retryAt) && sent(c.t, c.host).Bytes >= c.limit {
			c.passMore(16 * kibibyte)
			retryAt = time.Now().Add(time.Second)
		}
		return savedBytes(host, record) >= bytes
	})
}

// reconnect returns how many bytes the cut has dropped.
func (c *cut) reconnect() (lost int64) {
	c.t.Helper()
	must(c.t, c.host.Reconnect())
	return max(sent(c.t, c.host).Bytes-c.limit, 0)
}

// savedBytes is what a record says of its partial file. docs/reference/stored-formats.md has the format.
func savedBytes(host *lab.Host, name string) int64 {
	const layoutAt, runsAt, runLen, stripeLen = 39, 55, 16, 39
	record, err := os.ReadFile(at(host, name))
	if err != nil {
		return 0
	}
	header := func(i int) int64 { return int64(netOrder.Uint32(record[layoutAt+4*i:])) }
	blockSize, stripeBlocks, runs, stripes := header(0), header(1), header(2), header(3)
	blocks, rest := int64(0), record[runsAt:]
	for range runs {
		blocks += stripeBlocks * int64(netOrder.Uint64(rest[8:])-netOrder.Uint64(rest))
		rest = rest[runLen:]
	}
	for range stripes {
		for _, filled := range rest[7:stripeLen] {
			blocks += int64(bits.OnesCount8(filled))
		}
		rest = rest[stripeLen+2*int(rest[5]):]
	}
	return blocks * blockSize
}

// throttle slows a host's link until the release, so that a mebibyte takes 17 s. Unlike a cut it lets a native
// sender hear its receivers, so that it slows down too, and reads no further in its source.
func throttle(t *testing.T, host *lab.Host) (release func()) {
	t.Helper()
	must(t, host.Cap(lab.Mbit/2))
	return func() { must(t, host.Cap(1000*lab.Mbit)) }
}

// resolveAddress has ARP done between two hosts. A throttled link may drop the reply, and the first host's packets
// would then wait a second for the next.
func resolveAddress(t *testing.T, from, to *lab.Host) {
	t.Helper()
	err := from.Do(func() error {
		_, err := net.DialTimeout("tcp", netip.AddrPortFrom(to.IP, 9).String(), patience)
		return err
	})
	if !errors.Is(err, syscall.ECONNREFUSED) {
		t.Fatalf("%s did not refuse a connection from %s: %v", to.Name, from.Name, err)
	}
}

// withEnoughTime is for a test that needs something done within one of the product's timers, and the timer to run out.
// It doubles the timer for as long as try says that the machine was too slow for it.
func withEnoughTime(t *testing.T, first time.Duration, try func(timer time.Duration) (inTime bool)) {
	t.Helper()
	for timer := first; !try(timer); timer *= 2 {
		if timer > patience/4 {
			t.Fatalf("even %v was too short", timer)
		}
		t.Logf("%v was too short", timer)
	}
}
