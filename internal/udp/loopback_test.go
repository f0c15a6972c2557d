package udp

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"
)

// patience only keeps a broken socket from hanging the tests.
const patience = 20 * time.Second

func openLoopback(t *testing.T, o Options) (*Conn, Destination) {
	t.Helper()
	loopback := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	o.Address, o.ReadBuffer = netip.AddrPortFrom(loopback, 0), 1<<20
	c, err := Open(o)
	if err != nil {
		t.Fatal(err)
	}
	watchdog := time.AfterFunc(patience, func() { c.Close() })
	t.Cleanup(func() {
		watchdog.Stop()
		c.Close()
	})
	return c, Destination{Address: netip.AddrPortFrom(loopback, c.Port())}
}

func forEachMode(t *testing.T, test func(t *testing.T, writer, reader Options)) {
	for mode := range 8 {
		writer, reader := Options{Offload: mode&1 != 0}, Options{Offload: mode&2 != 0, Stream: mode&4 != 0}
		t.Run(fmt.Sprintf("gso=%v,gro=%v,stream=%v", writer.Offload, reader.Offload, reader.Stream),
			func(t *testing.T) {
				test(t, writer, reader)
			})
	}
}

func TestMixedBatchesArriveIntact(t *testing.T) {
	forEachMode(t, func(t *testing.T, writing, reading Options) {
		writer, from := openLoopback(t, writing)
		reader, to := openLoopback(t, reading)
		for _, sizes := range [][]int{
			{1}, {1424, 1424, 60, 1424, 1200, 1200, 9000, 12}, slices.Repeat([]int{1424}, 50),
			slices.Repeat([]int{20}, 70), slices.Repeat([]int{30, 20}, 70),
		} {
			batch := batchOf(sizes)
			if err := writer.Write(batch, to); err != nil {
				t.Fatal(err)
			}
			for n := 0; n < len(sizes); {
				packets, _, err := reader.Read()
				if err != nil {
					t.Fatalf("after %d of %d packets: %v", n, len(sizes), err)
				}
				for _, p := range packets {
					if n == len(sizes) || !bytes.Equal(p.Data, batch.Packet(n)) || p.From != from.Address ||
						p.Arrival.IsZero() {
						t.Fatalf("packet %d is wrong: %d bytes from %v at %v", n, len(p.Data), p.From, p.Arrival)
					}
					n++
				}
			}
		}
	})
}

func TestCloseEndsABlockedRead(t *testing.T) {
	for _, stream := range []bool{false, true} {
		c, _ := openLoopback(t, Options{Stream: stream})
		ended := make(chan error, 1)
		go func() {
			var err error
			// A read that is woken may return no packets before the next one fails.
			for deadline := time.Now().Add(patience); err == nil && time.Now().Before(deadline); {
				_, _, err = c.Read()
			}
			ended <- err
		}()
		time.Sleep(20 * time.Millisecond) // lets the read block; the test holds either way
		c.Close()
		select {
		case err := <-ended:
			if err == nil {
				t.Errorf("stream=%v: reads go on after Close", stream)
			}
		case <-time.After(patience):
			t.Fatalf("stream=%v: the read is still blocked", stream)
		}
	}
}

func TestReadAndWriteAllocateNothing(t *testing.T) {
	forEachMode(t, func(t *testing.T, writing, reading Options) {
		writer, _ := openLoopback(t, writing)
		reader, to := openLoopback(t, reading)
		batch := batchOf([]int{1424, 1424, 1424, 60})
		allocations := testing.AllocsPerRun(50, func() {
			err := writer.Write(batch, to)
			for n := 0; n < len(batch.Ends) && err == nil; {
				var packets []Packet
				packets, _, err = reader.Read()
				n += len(packets)
			}
			if err != nil {
				t.Fatal(err)
			}
		})
		if allocations != 0 {
			t.Errorf("%v allocations a batch", allocations)
		}
	})
}
